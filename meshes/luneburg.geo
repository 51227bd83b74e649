// A lens of radius 1 in the middle of a circle of air, of radius 4.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 1};
Circle(2) = {0, 0, 0, 4};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};

Physical Curve("outer") = {2};
Physical Surface("lens") = {1};
Physical Surface("air") = {2};

MeshSize{1} = 0.8;
MeshSize{2} = 2;
