// One period, 1 wide, of a lamellar grating: a ridge 0.5 wide and 1 high on a substrate y < 0.
x[] = {0, 1, 1, 0.75, 0.75, 0.25, 0.25, 0, 1, 0};
y[] = {-0.3, -0.3, 0, 0, 1, 1, 0, 0, 1.4, 1.4};
For i In {0:9}
  Point(i + 1) = {x[i], y[i], 0};
EndFor
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Line(9) = {3, 9};
Line(10) = {9, 10};
Line(11) = {10, 8};
Curve Loop(1) = {1:8};
Curve Loop(2) = {9:11, -7, -6, -5, -4, -3};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Curve("bottom") = {1};
Physical Curve("top") = {10};
Physical Curve("left") = {8, 11};
Physical Curve("right") = {2, 9};
Physical Surface("solid") = {1};
Physical Surface("air") = {2};

MeshSize{:} = 0.5;
