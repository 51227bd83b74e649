// A disk of another material, of radius 0.5, inside a circle of radius 1.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 0.5};
Circle(2) = {0, 0, 0, 1};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
// Both surfaces use curve 1, so their cells meet there. The interface needs no tag.
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};

Physical Curve("outer") = {2};
Physical Surface("disk") = {1};
Physical Surface("air") = {2};

MeshSize{:} = 0.5;
