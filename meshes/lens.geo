// A circular glass lens of radius 1 in air. It sits left of centre in a circle of radius 2,
// so that the focus of a wave that travels to the right lies in the mesh.
SetFactory("OpenCASCADE");
Circle(1) = {-0.5, 0, 0, 1};
Circle(2) = {0, 0, 0, 2};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};

Physical Curve("outer") = {2};
Physical Surface("glass") = {1};
Physical Surface("air") = {2};

MeshSize{:} = 0.6;
