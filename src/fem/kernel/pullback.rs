//! A cell's map as formulas, which turns a form on the cell into one on the reference cell.
//!
//! All that differs between scalar and edge elements, or between straight and curved cells, is said here.

use crate::fem::calculus::{Vector, cross, dot};
use crate::fem::symbols::component::{self, AXIS_PAIRS, CURL, PARTIALS, PARTNER, SECOND_PARTIALS, VALUE, VECTOR};
use crate::fem::symbols::{INVERSE_JACOBIAN, NORMAL};
use crate::fem::{Form, Patch, Space, axisymmetric};
use crate::formula::{Expr, Symbol, Unary, Variable};
use crate::mesh::Shape;

/// The coordinates as functions on the reference cell, whose coefficients are those of its nodes.
pub const COORDINATES: [Symbol; 3] = [Symbol::function("x"), Symbol::function("y"), Symbol::function("z")];

/// The reference coordinates themselves.
pub const REFERENCE_POINT: Symbol = Symbol::number("reference point");
/// The first coordinate of each of the cell's vertices.
pub const VERTEX_RADIUS: Symbol = Symbol::number("vertex radius");

/// The component by the reference coordinates, which stands after all the physical ones.
pub const fn reference(function: Symbol, part: usize) -> Variable {
    function.at(component::COUNT + part)
}

/// Which reference component a variable is.
pub fn reference_component(variable: Variable) -> Option<usize> {
    if variable.symbol.is_function { variable.component.checked_sub(component::COUNT) } else { None }
}

pub struct Pullback {
    dimension: usize,
    /// The map has one Jacobian for the whole cell.
    pub affine: bool,
    /// The derivative of position along each reference axis.
    tangents: [Vector; 3],
    /// The gradient of each reference coordinate.
    dual: [Vector; 3],
    determinant: Expr,
    normal: Vector,
    /// The size of the cell or facet over the reference one's.
    pub measure: Expr,
    /// Each vertex's function, if the domain's space interpolates flux. Otherwise it is empty.
    pub axisymmetric: Vec<Expr>,
    /// The functions that are in other spaces than the domain's.
    foreign: Vec<Symbol>,
}

impl Pullback {
    pub fn new(space: &Space, patch: &Patch, form: &Form) -> Self {
        let mesh = &space.mesh;
        let shape = patch.element.shape();
        let dimension = mesh.dimension;
        let along_axes = mesh.is_grid() && matches!(shape, Shape::Quad | Shape::Hex);
        let tangents: [Vector; 3] = std::array::from_fn(|along| {
            Vector::from_fn(|axis| {
                if along >= dimension || axis >= dimension || (along_axes && along != axis) {
                    f64::from(along == axis).into()
                } else {
                    reference(COORDINATES[axis], PARTIALS + along).into()
                }
            })
        });
        let cofactors: [Vector; 3] =
            std::array::from_fn(|along| cross(&tangents[(along + 1) % 3], &tangents[(along + 2) % 3]));
        let determinant = dot(&tangents[0], &cofactors[0]);
        let inverse = Expr::from(1.0) / &determinant;
        let mut normal = Vector::default();
        let mut measure = determinant.unary(Unary::Abs);
        if let Some(face) = patch.face() {
            // Nanson's formula.
            let outward = shape.face_frame(face).1;
            let area = Vector::from_fn(|axis| (0..3).map(|along| &cofactors[along][axis] * outward[along]).sum());
            measure = dot(&area, &area).unary(Unary::Sqrt);
            normal = area * (determinant.unary(Unary::Sign) / &measure);
        }
        let mut axisymmetric = Vec::new();
        if space.interpolates_flux {
            let radii: Vec<Expr> = (0..shape.vertices().len()).map(|vertex| VERTEX_RADIUS.part(vertex)).collect();
            axisymmetric = axisymmetric::functions(shape, [0, 1].map(|axis| REFERENCE_POINT.part(axis)), &radii);
        }
        Self {
            axisymmetric,
            foreign: form.spaces.iter().map(|(symbol, _)| *symbol).collect(),
            dimension,
            affine: mesh.order == 1 && (mesh.is_grid() || shape.is_simplex()),
            dual: cofactors.map(|cofactor| cofactor * &inverse),
            tangents,
            determinant,
            normal,
            measure,
        }
    }

    /// A physical component of a function, as a sum of reference components with these factors.
    pub fn factors(&self, function: Symbol, physical: usize) -> Vec<(usize, Expr)> {
        if !self.axisymmetric.is_empty() && physical < PARTNER && !self.foreign.contains(&function) {
            return self.axisymmetric_factors(physical);
        }
        let axes = 0..self.dimension;
        let covariant =
            |first: usize| axes.clone().map(move |along| (first + along, self.dual[along][physical - first].clone()));
        let mut factors: Vec<(usize, Expr)> = match physical {
            VALUE | PARTNER => vec![(physical, 1.0.into())],
            PARTIALS..SECOND_PARTIALS => covariant(PARTIALS).collect(),
            SECOND_PARTIALS..PARTNER => self.second_partial(physical),
            VECTOR..CURL => covariant(VECTOR).collect(),
            _ => axes
                .clone()
                .map(|along| (CURL + along, &self.tangents[along][physical - CURL] / &self.determinant))
                .collect(),
        };
        factors.retain(|factor| !factor.1.is_zero());
        factors
    }

    /// Second derivatives leave out the bending of a distorted quadrilateral's map.
    fn axisymmetric_factors(&self, physical: usize) -> Vec<(usize, Expr)> {
        let partial = |expr: &Expr, axis: usize| -> Expr {
            (0..2).map(|along| expr.derivative(REFERENCE_POINT.at(along)) * &self.dual[along][axis]).sum()
        };
        let factor = |function: &Expr| match physical {
            VALUE => function.clone(),
            PARTIALS..SECOND_PARTIALS => partial(function, physical - PARTIALS),
            _ => {
                let (first, second) = AXIS_PAIRS[physical - SECOND_PARTIALS];
                partial(&partial(function, first), second)
            }
        };
        (component::COEFFICIENTS..).zip(self.axisymmetric.iter().map(factor)).collect()
    }

    fn second_partial(&self, physical: usize) -> Vec<(usize, Expr)> {
        let (i, j) = AXIS_PAIRS[physical - SECOND_PARTIALS];
        let axes = 0..self.dimension;
        let mut factors = Vec::new();
        for (a, b) in AXIS_PAIRS.into_iter().filter(|pair| pair.1 < self.dimension) {
            let mirrored = if a == b { Expr::default() } else { &self.dual[b][i] * &self.dual[a][j] };
            factors.push((component::second_partial(a, b), &self.dual[a][i] * &self.dual[b][j] + mirrored));
        }
        if !self.affine {
            // The map bends too, and a linear function must have no second derivative.
            let bend_of = |axis: usize| -> Expr {
                factors.iter().map(|(part, factor)| factor * reference(COORDINATES[axis], *part)).sum()
            };
            let bend = Vector::from_fn(|axis| if axis < self.dimension { bend_of(axis) } else { Expr::default() });
            factors.extend(axes.map(|along| (PARTIALS + along, -dot(&self.dual[along], &bend))));
        }
        factors
    }

    /// A formula in terms of the reference cell.
    pub fn apply(&self, expr: &Expr) -> Expr {
        expr.replace(|Variable { symbol, component }| match symbol {
            NORMAL => Some(self.normal[component].clone()),
            INVERSE_JACOBIAN => Some(self.dual[component / 3][component % 3].clone()),
            _ if symbol.is_function => Some(
                self.factors(symbol, component)
                    .into_iter()
                    .map(|(part, factor)| factor * reference(symbol, part))
                    .sum(),
            ),
            _ => None,
        })
    }
}
