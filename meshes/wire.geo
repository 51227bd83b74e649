// A gold wire of radius 50 nm in water, inside a circle of radius 1 µm. Lengths are in µm.
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 0.05};
Circle(2) = {0, 0, 0, 1};
Curve Loop(1) = {1};
Curve Loop(2) = {2};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 1};

Physical Surface("gold", 1) = {1};
Physical Surface("water", 2) = {2};
Physical Curve("outer", 3) = {2};

// These sizes are for finite elements; plane waves would do with any.
MeshSize{1} = 0.012;
MeshSize{2} = 0.09;
