// A room of 6 m by 4 m with an alcove and a round pillar. The left wall is an absorber.
SetFactory("OpenCASCADE");
x[] = {0, 6, 6, 5, 5, 3.5, 3.5, 0};
y[] = {0, 0, 4, 4, 5, 5, 4, 4};
For i In {0:7}
  Point(i + 1) = {x[i], y[i], 0};
EndFor
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Circle(9) = {4, 1.5, 0, 0.3};
Curve Loop(1) = {1:8};
Curve Loop(2) = {9};
Plane Surface(1) = {1, 2};

Physical Curve("walls") = {1:7, 9};
Physical Curve("absorber") = {8};
Physical Surface("air") = {1};

MeshSize{:} = 1.2;
