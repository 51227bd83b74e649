// An expansion chamber 0.6 m long and 0.3 m wide on a pipe of 0.1 m.
x[] = {-0.1, 0, 0, 0.6, 0.6, 0.7, 0.7, 0.6, 0.6, 0, 0, -0.1};
y[] = {-0.05, -0.05, -0.15, -0.15, -0.05, -0.05, 0.05, 0.05, 0.15, 0.15, 0.05, 0.05};
For i In {0:11}
  Point(i + 1) = {x[i], y[i], 0};
EndFor
For i In {1:12}
  Line(i) = {i, i % 12 + 1};
EndFor
Curve Loop(1) = {1:12};
Plane Surface(1) = {1};

Physical Curve("inlet") = {12};
Physical Curve("outlet") = {6};
Physical Curve("wall") = {1:5, 7:11};
Physical Surface("air") = {1};

MeshSize{:} = 0.2;
