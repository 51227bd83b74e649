// A noise barrier 3 m high with a cap 1 m wide, on level ground under a half circle of 7 m.
x[] = {-7, -0.1, -0.1, -0.5, -0.5, 0.5, 0.5, 0.1, 0.1, 7};
y[] = {0, 0, 2.85, 2.85, 3, 3, 2.85, 2.85, 0, 0};
For i In {0:9}
  Point(i + 1) = {x[i], y[i], 0};
EndFor
For i In {1:9}
  Line(i) = {i, i + 1};
EndFor
Point(11) = {0, 0, 0};
Point(12) = {0, 7, 0};
Circle(10) = {10, 11, 12};
Circle(11) = {12, 11, 1};
Curve Loop(1) = {1:11};
Plane Surface(1) = {1};

Physical Curve("ground") = {1, 9};
Physical Curve("barrier") = {2:8};
Physical Curve("sky") = {10, 11};
Physical Surface("air") = {1};

MeshSize{:} = 2;
