// A circular obstacle of radius 0.5 inside a circle of radius 1.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 0.5};
Circle(2) = {0, 0, 0, 1};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {2, 1};

Physical Curve("obstacle") = {1};
Physical Curve("outer") = {2};
Physical Surface("air") = {1};

// Plane waves work best on cells that are several wavelengths wide.
MeshSize{:} = 0.5;
