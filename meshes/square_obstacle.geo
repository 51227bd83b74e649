// A square obstacle of side 1 inside a circle of radius 1.25.
SetFactory("OpenCASCADE");
Point(1) = {-0.5, -0.5, 0};
Point(2) = {0.5, -0.5, 0};
Point(3) = {0.5, 0.5, 0};
Point(4) = {-0.5, 0.5, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Circle(5) = {0, 0, 0, 1.25};
Curve Loop(1) = {1:4};
Curve Loop(2) = {5};
Plane Surface(1) = {2, 1};

Physical Curve("obstacle") = {1:4};
Physical Curve("outer") = {5};
Physical Surface("air") = {1};

MeshSize{:} = 0.6;
