// An elliptic obstacle with semi-axes 0.7 and 0.35 inside a circle of radius 1.25.
SetFactory("OpenCASCADE");
Ellipse(1) = {0, 0, 0, 0.7, 0.35};
Circle(2) = {0, 0, 0, 1.25};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {2, 1};

Physical Curve("obstacle") = {1};
Physical Curve("outer") = {2};
Physical Surface("air") = {1};

MeshSize{:} = 0.5;
Mesh.MeshSizeFromCurvature = 9;  // at least 9 facets in a full turn
