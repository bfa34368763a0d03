//! The scalar equation and its data, as formulas.

use super::{Contact, Floating, Latent, Terminal};
use crate::error::Result;
use crate::fem::calculus::{Tensor, Vector, dot};
use crate::fem::symbols::{POSITION, with_normal_reversed};
use crate::fem::{Coordinates, Space};
use crate::formula::{Coefficient, Expr};
use crate::mesh::Point;

use crate::physics::symbols::U;
use crate::physics::{GivenFunction, Pair, Periodic, Regime, Selector};
use std::sync::Arc;

/// Values at the nodes, from a file.
pub trait NodalValues: Send + Sync {
    /// The coefficients of these cells in a space, cell after cell.
    fn coefficients(&self, space: &Space, cells: &[usize]) -> Result<Vec<f64>>;
}

/// One part of `g`.
#[derive(Clone)]
pub enum Nodal {
    Formula(Coefficient),
    Values(Arc<dyn NodalValues>),
}

impl Default for Nodal {
    fn default() -> Self {
        Self::Formula(Coefficient::default())
    }
}

impl Nodal {
    pub fn formula(&self) -> Option<&Coefficient> {
        if let Self::Formula(formula) = self { Some(formula) } else { None }
    }

    pub fn is_zero(&self) -> bool {
        self.formula().is_some_and(|formula| formula.expr.is_zero())
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Formula(a), Self::Formula(b)) => a.expr == b.expr,
            (Self::Values(a), Self::Values(b)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

/// The equation in one zone of the mesh.
#[derive(Clone, Default)]
pub struct Material {
    pub lambda: [[Coefficient; 3]; 3],
    /// Of a harmonic problem, as is `gamma_im`.
    pub lambda_im: [[Coefficient; 3]; 3],
    /// Each part of what is taken from `lambda grad u` to give the flux, as a magnet's remanence is.
    pub impressed_flux: [[Coefficient; 3]; 2],
    pub velocity: [Coefficient; 3],
    pub gamma: Coefficient,
    pub gamma_im: Coefficient,
    pub sigma: Coefficient,
    pub chi: Coefficient,
    pub source: Pair,
    pub g: [Nodal; 2],
    pub exact: Option<Pair>,
    pub latent: Option<Latent>,
    /// Among the model's floating conductors, the one that it is.
    pub floating: Option<usize>,
    pub voltage: Option<Voltage>,
    /// Replaces the time section's own.
    pub initial: Option<Coefficient>,
    /// Among the mesh's regions, the last whose section applies here.
    pub region: Option<usize>,
}

/// The voltage along a solid conductor, as a source `sigma * shape * w_t`. The global unknown `w` is such that the region
/// has a given total of `shape * (source - sigma u_t - velocity . grad u)`, its current. If steady, `w` stands for `w_t`.
#[derive(Clone)]
pub struct Voltage {
    /// Of the global unknown.
    pub name: String,
    pub shape: Expr,
}

/// An unknown that belongs to no node.
#[derive(Clone)]
pub struct GlobalUnknown {
    pub name: String,
    /// The right-hand side of its own equation.
    pub load: Pair,
}

fn tensor(entries: &[[Coefficient; 3]; 3]) -> Tensor {
    Tensor(entries.each_ref().map(|row| Vector::from_fn(|column| row[column].expr.clone())))
}

impl Material {
    pub fn lambda_tensor(&self) -> Tensor {
        tensor(&self.lambda)
    }

    pub fn lambda_im_tensor(&self) -> Tensor {
        tensor(&self.lambda_im)
    }

    pub fn has_complex_lambda(&self) -> bool {
        self.lambda_im.iter().flatten().any(|entry| !entry.expr.is_zero())
    }

    pub fn flow(&self) -> Vector {
        Vector::from_fn(|axis| self.velocity[axis].expr.clone())
    }

    /// Whether a flow carries its latent heat, which takes a sigma to give the speed.
    pub fn carries_latent_heat(&self) -> bool {
        self.latent.is_some() && !self.flow().is_zero() && !self.sigma.expr.is_zero()
    }

    pub fn has_g(&self) -> bool {
        !self.g.iter().all(Nodal::is_zero)
    }
}

#[derive(Clone, Debug)]
pub enum Condition {
    Dirichlet(Pair),
    Neumann(Pair),
    /// `lambda du/dn + beta (u - outside) + rate du/dt = inflow`
    Robin {
        beta: Coefficient,
        rate: Coefficient,
        outside: Pair,
        inflow: Pair,
    },
    /// Among the model's floating conductors.
    Floating(usize),
}

impl Condition {
    /// The same condition, as the cell on the other side of its facet must read it.
    pub fn with_normal_reversed(&self) -> Self {
        let reversed = |formula: &Coefficient| formula.with(with_normal_reversed(&formula.expr));
        let both = |pair: &Pair| pair.each_ref().map(reversed);
        match self {
            Self::Dirichlet(value) => Self::Dirichlet(both(value)),
            Self::Neumann(flux) => Self::Neumann(both(flux)),
            Self::Robin { beta, rate, outside, inflow } => {
                Self::Robin { beta: reversed(beta), rate: reversed(rate), outside: both(outside), inflow: both(inflow) }
            }
            Self::Floating(conductor) => Self::Floating(*conductor),
        }
    }
    pub fn coefficients(&self) -> Vec<&Coefficient> {
        match self {
            Self::Dirichlet(pair) | Self::Neumann(pair) => pair.iter().collect(),
            Self::Robin { beta, rate, outside, inflow } => outside.iter().chain(inflow).chain([beta, rate]).collect(),
            Self::Floating(_) => Vec::new(),
        }
    }
}

/// A `[[boundary]]` entry. Later entries win.
#[derive(Clone, Debug)]
pub struct BoundaryEntry {
    pub name: Option<String>,
    pub selector: Selector,
    pub condition: Condition,
}

#[derive(Clone, Debug)]
pub struct PointSource {
    pub at: Point,
    pub value: Pair,
    pub origin: Arc<str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Elements {
    Lagrange(usize),
    /// First-order functions for a vector potential about an axis.
    Axisymmetric,
    Hermite,
    /// Five-point differences: bilinear elements, integrated at the vertices.
    Differences,
}

/// For each coefficient that is replaced by its interpolant, that one's order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Interpolated {
    pub lambda: Option<usize>,
    pub gamma: Option<usize>,
    pub source: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
pub struct Scheme {
    pub elements: Elements,
    pub quadrature: Option<usize>,
    pub interpolated: Interpolated,
    /// The sigma and chi terms' rows are summed onto the diagonal.
    pub lumped: bool,
    /// Convection is stabilised along the streamlines.
    pub upwind: bool,
}

impl Scheme {
    /// Lagrange elements of this order, with nothing lumped or interpolated. Upwinding stays.
    pub fn plain(self, order: usize) -> Self {
        let elements = Elements::Lagrange(order);
        Self { elements, quadrature: None, interpolated: Interpolated::default(), lumped: false, ..self }
    }
}

#[derive(Clone)]
pub struct Model {
    pub dimension: usize,
    pub coordinates: Coordinates,
    /// The second-order term is that of a vector potential along phi.
    pub curl_curl: bool,
    pub regime: Regime,
    pub scheme: Scheme,
    /// One for each of the mesh's zones.
    pub materials: Vec<Material>,
    /// For each zone, the place of its last section in the file. It is zero for a zone that has none.
    pub zone_ranks: Vec<usize>,
    pub boundaries: Vec<BoundaryEntry>,
    pub point_sources: Vec<PointSource>,
    pub floating: Vec<Floating>,
    pub contacts: Vec<Contact>,
    pub periodic: Vec<Periodic>,
    pub terminals: Vec<Terminal>,
    pub globals: Vec<GlobalUnknown>,
    /// Functions that its formulas may use, such as another equation's solution.
    pub given: Vec<GivenFunction>,
    /// It is asked for its modes, which chi weighs even though it is steady.
    pub modal: bool,
    /// They mean nothing for a mode, nor to someone who thinks in B and H.
    pub reports_fluxes: bool,
    /// Only differences of `u` have a meaning, as with a vector potential, so a free level is no fault in any regime.
    pub level_is_gauge: bool,
    /// The source and the boundary values follow from `exact`.
    pub manufactured: bool,
}

impl Model {
    /// With no materials and no conditions yet.
    pub fn new(dimension: usize, coordinates: Coordinates, regime: Regime, scheme: Scheme) -> Self {
        Self {
            dimension,
            coordinates,
            curl_curl: false,
            regime,
            scheme,
            materials: Vec::new(),
            zone_ranks: Vec::new(),
            boundaries: Vec::new(),
            point_sources: Vec::new(),
            floating: Vec::new(),
            contacts: Vec::new(),
            periodic: Vec::new(),
            terminals: Vec::new(),
            globals: Vec::new(),
            given: Vec::new(),
            modal: false,
            reports_fluxes: true,
            level_is_gauge: false,
            manufactured: false,
        }
    }

    pub fn axes(&self) -> &'static [&'static str] {
        &self.coordinates.axes()[..self.dimension]
    }

    /// Whether cells may be joined or parted in other ways than the mesh's nodes say.
    pub fn changes_connections(&self) -> bool {
        !(self.floating.is_empty() && self.contacts.is_empty() && self.periodic.is_empty())
    }

    /// A material's coefficients, of the terms that the regime has.
    pub fn coefficients<'a>(&self, material: &'a Material) -> impl Iterator<Item = &'a Coefficient> + use<'a> {
        let mut in_time = Vec::new();
        if self.regime != Regime::Steady || self.modal {
            in_time.push(&material.chi);
        }
        if self.regime != Regime::Steady || material.carries_latent_heat() {
            in_time.push(&material.sigma);
        }
        material
            .lambda
            .iter()
            .flatten()
            .chain(material.lambda_im.iter().flatten())
            .chain(material.impressed_flux.iter().flatten())
            .chain(&material.velocity)
            .chain([&material.gamma, &material.gamma_im])
            .chain(in_time)
            .chain(&material.source)
    }

    /// Every formula that the equations are made of.
    pub fn formulas(&self) -> Vec<Coefficient> {
        let mut all: Vec<&Coefficient> = Vec::new();
        for material in &self.materials {
            all.extend(self.coefficients(material).chain(material.g.iter().filter_map(Nodal::formula)));
            if self.manufactured {
                all.extend(material.exact.iter().flatten());
            }
        }
        all.extend(self.boundaries.iter().flat_map(|entry| entry.condition.coefficients()));
        all.extend(self.point_sources.iter().flat_map(|source| &source.value));
        all.extend(self.floating.iter().flat_map(|conductor| &conductor.inflow));
        all.extend(self.contacts.iter().map(|contact| &contact.conductance));
        all.extend(self.periodic.iter().flat_map(|periodic| &periodic.jump));
        all.extend(self.globals.iter().flat_map(|global| &global.load));
        all.into_iter().cloned().collect()
    }

    pub fn is_nonlinear(&self) -> bool {
        self.has_latent_heat() || self.formulas().iter().any(|formula| formula.expr.uses(U))
    }

    pub fn has_latent_heat(&self) -> bool {
        self.materials.iter().any(|material| self.latent_heat_of(material).is_some())
    }

    /// A material's latent heat, if that has any effect. In a steady problem only a flow gives it one.
    pub fn latent_heat_of(&self, material: &Material) -> Option<Latent> {
        if self.regime == Regime::Transient || material.carries_latent_heat() { material.latent } else { None }
    }

    pub fn has_chi(&self) -> bool {
        self.materials.iter().any(|material| !material.chi.expr.is_zero())
    }

    pub fn has_flow(&self) -> bool {
        self.materials.iter().any(|material| !material.flow().is_zero())
    }

    /// Whether `g`, or the flux of a manufactured solution, may jump between materials.
    pub fn has_interface_terms(&self) -> bool {
        let first = &self.materials[0];
        let flux_data = |material: &Material| -> Vec<Expr> {
            material
                .lambda
                .iter()
                .chain(&material.lambda_im)
                .flatten()
                .chain(material.exact.iter().flatten())
                .map(|part| part.expr.clone())
                .collect()
        };
        self.materials.iter().any(|material| {
            let same_g = material.g.iter().zip(&first.g).all(|(own, first)| own.is_same(first));
            !same_g || (self.manufactured && flux_data(material) != flux_data(first))
        })
    }

    pub fn grad(&self, u: &Expr) -> Vector {
        self.coordinates.grad(self.dimension, u)
    }

    /// What lambda multiplies: the gradient, or for curl-curl the curl's components, whose first is `d(r u)/dr / r`.
    pub fn slope(&self, u: &Expr) -> Vector {
        let hoop = if self.curl_curl { u / POSITION.at(0) } else { Expr::default() };
        self.grad(u) + Vector([hoop, Expr::default(), Expr::default()])
    }

    /// The second-order term, `-div(flux)`, in the form whose weak one is `dot(flux, slope(v))`.
    pub fn diffusion(&self, flux: &Vector) -> Expr {
        let hoop = if self.curl_curl { &flux[0] / POSITION.at(0) } else { Expr::default() };
        hoop - self.coordinates.div(self.dimension, flux)
    }

    /// The parts of `lambda grad u` less the impressed flux, from the parts of `u`.
    pub fn flux_parts(&self, material: &Material, u: &[Expr; 2]) -> [Vector; 2] {
        let real = material.lambda_tensor();
        let imaginary = material.lambda_im_tensor();
        let [sin, cos] = u.each_ref().map(|part| self.slope(part));
        let impressed = |part: usize| Vector::from_fn(|axis| material.impressed_flux[part][axis].expr.clone());
        [&real * sin.clone() - &imaginary * cos.clone() - impressed(0), &real * cos + &imaginary * sin - impressed(1)]
    }

    /// The parts of `lambda du/dn`.
    pub fn normal_flux(&self, material: &Material, u: &[Expr; 2]) -> [Expr; 2] {
        let normal = Vector::from_fn(|axis| self.coordinates.normal(axis));
        self.flux_parts(material, u).map(|flux| dot(&flux, &normal))
    }
}
