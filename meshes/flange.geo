// Half the section of a flange with a hub, in millimetres: x is the radius and y runs along the axis.
// gmsh -2 flange.geo -o flange.msh
size = 2.5;
Point(1) = {20, 0, 0, size};
Point(2) = {90, 0, 0, size};
Point(3) = {90, 15, 0, size};
Point(4) = {55, 15, 0, size};
Point(5) = {55, 25, 0, size};
Point(6) = {45, 25, 0, size};
Point(7) = {45, 60, 0, size};
Point(8) = {20, 60, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Circle(4) = {4, 5, 6};
Line(5) = {6, 7};
Line(6) = {7, 8};
Line(7) = {8, 1};
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};
Physical Surface("steel") = {1};
Physical Curve("outside") = {1:6};
Physical Curve("bore") = {7};

Mesh.Binary = 1;
