// The dielectric of a coaxial cable, in millimetres.
// gmsh -2 coax.geo -o coax.msh
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 0.45};
Circle(2) = {0, 0, 0, 1.475};
Curve Loop(1) = {2};
Curve Loop(2) = {1};
Plane Surface(1) = {1, 2};
Physical Surface("dielectric") = {1};
Physical Curve("core") = {1};
Physical Curve("shield") = {2};

Mesh.MeshSizeFromCurvature = 32;
Mesh.ElementOrder = 2;
Mesh.Binary = 1;
