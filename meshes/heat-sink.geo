// A finned heat sink on a chip, in millimetres.
// gmsh -3 heat-sink.geo -o heat-sink.msh
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 40, 40, 4};
For fin In {0:4}
  Box(2 + fin) = {9.5 * fin, 0, 4, 2, 40, 20};
EndFor
BooleanUnion(10) = {Volume{1}; Delete;}{Volume{2:6}; Delete;};
Box(11) = {13, 13, -2, 14, 14, 2};
// Fragments make the two bodies share the face where they touch.
BooleanFragments{Volume{10, 11}; Delete;}{}

Physical Volume("aluminium") = {10};
Physical Volume("chip") = {11};
outside() = Abs(CombinedBoundary{Volume{10, 11};});
below() = Surface In BoundingBox{-1, -1, -3, 41, 41, 0.1};
outside() -= below();
Physical Surface("fins") = {outside()};

Mesh.MeshSizeMax = 3.2;
Mesh.Binary = 1;
