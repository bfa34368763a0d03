// A C-shaped steel core with a 2 mm gap and a coil around its left leg, in air, in millimetres.
// gmsh -2 magnet.geo -o magnet.msh
SetFactory("OpenCASCADE");
Rectangle(1) = {-50, -50, 0, 100, 100};
Rectangle(2) = {-30, -30, 0, 60, 60};
Rectangle(3) = {30, -1, 0, 20, 2};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};
Rectangle(5) = {-28, -20, 0, 12, 40};
Rectangle(6) = {-64, -20, 0, 12, 40};
Rectangle(7) = {-110, -100, 0, 210, 200};
BooleanFragments{Surface{4:7}; Delete;}{}

air() = Surface{:};
air() -= {4, 5, 6};
Physical Surface("steel") = {4};
Physical Surface("coil_out") = {5};
Physical Surface("coil_in") = {6};
Physical Surface("air") = {air()};

MeshSize{PointsOf{Surface{:};}} = 16;
MeshSize{PointsOf{Surface{4:6};}} = 3.5;
MeshSize{Point In BoundingBox{29, -2, -1, 51, 2, 1}} = 0.8;
Mesh.Binary = 1;
