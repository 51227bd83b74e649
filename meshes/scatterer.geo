// A smooth three-lobed obstacle, about 2 across, inside a circle of radius 2.
// Its outline is six tangent arcs: three lobes, and three hollows between them.
lobe = 0.42;    // radius of a lobe
hollow = 0.5;   // radius of a hollow
reach = 0.72;   // from the origin to the centre of a lobe
away = reach / 2 + Sqrt((lobe + hollow)^2 - 3 / 4 * reach^2);  // and to that of a hollow

Point(1) = {0, 0, 0};
For i In {0:2}
  a = 2 * Pi * i / 3;
  Point(10 + i) = {reach * Cos(a), reach * Sin(a), 0};
  Point(20 + i) = {(reach + lobe) * Cos(a), (reach + lobe) * Sin(a), 0};
  Point(30 + i) = {away * Cos(a + Pi / 3), away * Sin(a + Pi / 3), 0};
  // The lobe touches the hollows on either side where their centres' lines cross it.
  For side In {0:1}
    b = a + (2 * side - 1) * Pi / 3;
    Point(40 + 10 * side + i) = {
      (hollow * reach * Cos(a) + lobe * away * Cos(b)) / (lobe + hollow),
      (hollow * reach * Sin(a) + lobe * away * Sin(b)) / (lobe + hollow), 0};
  EndFor
  Point(60 + i) = {2 * Cos(a), 2 * Sin(a), 0};
EndFor
For i In {0:2}
  Circle(1 + 3 * i) = {40 + i, 10 + i, 20 + i};
  Circle(2 + 3 * i) = {20 + i, 10 + i, 50 + i};
  Circle(3 + 3 * i) = {50 + i, 30 + i, 40 + (i + 1) % 3};
  Circle(10 + i) = {60 + i, 1, 60 + (i + 1) % 3};
EndFor
Curve Loop(1) = {1:9};
Curve Loop(2) = {10:12};
Plane Surface(1) = {2, 1};

Physical Curve("obstacle") = {1:9};
Physical Curve("outer") = {10:12};
Physical Surface("air") = {1};

MeshSize{:} = 0.42;
MeshSize{60:62} = 0.75;
