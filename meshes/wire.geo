// Cross-section of a round wire, in millimetres, with finer cells in the skin.
// gmsh -2 wire.geo -o wire.msh
SetFactory("OpenCASCADE");
radius = 2;
Disk(1) = {0, 0, 0, radius};
Physical Surface("copper") = {1};
Physical Curve("surface") = {1};

Field[1] = MathEval;
Field[1].F = Sprintf("0.13 + 0.2 * (%g - Sqrt(x^2 + y^2))", radius);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
Mesh.Binary = 1;
