//! Materials, currents and boundaries, in the engineer's words.

use crate::error::{Result, refuse};
use crate::fem::Coordinates;
use crate::fem::calculus::{Vector, curl, dot};
use crate::formula::{Coefficient, Expr, Spline, Unary};
use crate::mesh::Point;
use crate::physics::scalar::Scheme;
use crate::physics::symbols::U_PARTS;
use crate::physics::{Pair, Periodic, Regime, Selector};
use std::sync::Arc;

pub const MU0: f64 = 4e-7 * std::f64::consts::PI;

/// No material reaches this many tesla, so a table that does has H for its argument.
const IMPLAUSIBLE_B: f64 = 30.0;
/// Keeps `H / B` finite where there is no field.
const LEAST_B: f64 = 1e-10;

/// The components of the sin part and of the cos part.
pub type VectorPair = [[Coefficient; 3]; 2];

pub fn vector_of(components: &[Coefficient; 3]) -> Vector {
    Vector::from_fn(|axis| components[axis].expr.clone())
}

/// H as a function of B, and its integral.
#[derive(Clone)]
pub struct BhCurve {
    strength: Arc<Spline>,
    energy: Arc<Spline>,
}

impl BhCurve {
    /// Leads a table through the origin, and on with the slope of air.
    pub fn new(table: &Spline) -> Result<Self> {
        let mut points = table.points();
        if points[0] != [0.0, 0.0] {
            points.insert(0, [0.0, 0.0]);
        }
        if let Some(pair) = points.windows(2).find(|pair| pair[1][0] <= pair[0][0] || pair[1][1] <= pair[0][1]) {
            refuse!(
                "B and H must both rise from (0, 0), but the table goes from ({}, {}) to ({}, {}); give the curve of first \
                 magnetisation, and a magnet's as `remanence` and `mu_r`",
                pair[0][0],
                pair[0][1],
                pair[1][0],
                pair[1][1]
            );
        }
        let [last_b, _] = points[points.len() - 1];
        if last_b > IMPLAUSIBLE_B {
            refuse!(
                "the table's argument is B in tesla, and reaches {last_b}; if that is H, say columns = [\"B\", \"H\"], or swap each pair"
            );
        }
        let strength = table.through(points)?.going_on_with(1.0 / MU0);
        Ok(Self { energy: Arc::new(strength.antiderivative()), strength: Arc::new(strength) })
    }

    /// The table's points, as `[B, H]`, from the origin on.
    pub fn points(&self) -> Vec<[f64; 2]> {
        self.strength.points()
    }

    fn size(flux_density: &Vector) -> Expr {
        (dot(flux_density, flux_density) + LEAST_B * LEAST_B).unary(Unary::Sqrt)
    }

    /// The integral of H dB.
    pub fn energy(&self, flux_density: &Vector) -> Expr {
        Expr::table(&self.energy, Self::size(flux_density))
    }
}

#[derive(Clone)]
pub enum Permeability {
    Relative(Coefficient),
    Curve(BhCurve, Arc<str>),
}

#[derive(Clone, Default)]
pub enum Source {
    #[default]
    None,
    /// In 2D it is the third component.
    Density(Box<VectorPair>),
    /// Among the circuits.
    Circuit(usize),
}

/// What fills one zone.
#[derive(Clone)]
pub struct Medium {
    pub permeability: Permeability,
    pub conductivity: Coefficient,
    pub remanence: VectorPair,
    pub velocity: [Coefficient; 3],
    pub source: Source,
    /// Among the mesh's regions, the last whose section applies here.
    pub region: Option<usize>,
}

impl Medium {
    pub fn air() -> Self {
        Self {
            permeability: Permeability::Relative(Coefficient::default().with(1.0.into())),
            conductivity: Coefficient::default(),
            remanence: VectorPair::default(),
            velocity: Default::default(),
            source: Source::None,
            region: None,
        }
    }

    /// `H / B`, where B is this or has its length.
    pub fn reluctivity(&self, flux_density: &Vector) -> Coefficient {
        match &self.permeability {
            Permeability::Relative(mu_r) => mu_r.with(Expr::from(1.0 / MU0) / &mu_r.expr),
            Permeability::Curve(curve, origin) => {
                let size = BhCurve::size(flux_density);
                Coefficient { expr: Expr::table(&curve.strength, size.clone()) / size, origin: origin.clone() }
            }
        }
    }

    pub fn is_magnet(&self) -> bool {
        self.remanence.iter().any(|part| !vector_of(part).is_zero())
    }

    pub fn moves(&self) -> bool {
        !vector_of(&self.velocity).is_zero()
    }
}

/// The line that a winding closes around, right-handed.
#[derive(Clone, Copy)]
pub struct Around {
    pub at: Point,
    /// Of unit length.
    pub axis: Point,
}

/// A region with a given current.
#[derive(Clone)]
pub struct Circuit {
    pub name: String,
    pub current: Pair,
    /// Present for a stranded winding.
    pub turns: Option<f64>,
    pub around: Option<Around>,
    /// In 2D: of a solid conductor the direct current that a unit voltage drives, for a unit depth; otherwise its area.
    pub size: f64,
    /// It conducts and has no turns, so its current spreads as the field makes it.
    pub is_solid: bool,
    pub origin: Arc<str>,
}

impl Circuit {
    /// What its voltage is called as a global unknown.
    pub fn voltage_name(&self) -> String {
        format!("the voltage of `{}`", self.name)
    }
}

#[derive(Clone)]
pub enum Wall {
    /// The flux runs along it.
    Tangent,
    Normal,
    /// The potential is that of this uniform B.
    Applied(Box<VectorPair>),
}

/// Later entries win. The first is the whole outside.
#[derive(Clone)]
pub struct WallEntry {
    pub name: Option<String>,
    pub selector: Selector,
    pub wall: Wall,
}

/// Regions that move as one.
#[derive(Clone)]
pub struct Body {
    pub name: String,
    pub zones: Vec<bool>,
    pub origin: Arc<str>,
}

#[derive(Clone)]
pub struct Magnetics {
    pub dimension: usize,
    pub coordinates: Coordinates,
    pub regime: Regime,
    pub scheme: Scheme,
    pub depth: f64,
    /// One for each of the mesh's zones.
    pub media: Vec<Medium>,
    /// For each zone, the place of its last section in the file. It is zero for a zone that has none.
    pub zone_ranks: Vec<usize>,
    /// The regions that have a section, each with whether each zone is in it.
    pub regions: Vec<(String, Vec<bool>)>,
    pub circuits: Vec<Circuit>,
    pub walls: Vec<WallEntry>,
    pub periodic: Vec<Periodic>,
    pub bodies: Vec<Body>,
}

impl Magnetics {
    pub fn circuit_of(&self, medium: &Medium) -> Option<(usize, &Circuit)> {
        if let Source::Circuit(number) = medium.source { Some((number, &self.circuits[number])) } else { None }
    }

    /// The conductivity that eddy currents meet. A winding's strands are too thin to have any.
    pub fn eddy_conductivity(&self, medium: &Medium) -> Coefficient {
        let is_stranded = self.circuit_of(medium).is_some_and(|(_, circuit)| !circuit.is_solid);
        if is_stranded { Coefficient::default() } else { medium.conductivity.clone() }
    }

    /// Whether anything drives eddy currents in a medium that is at rest.
    pub fn changes(&self) -> bool {
        !matches!(self.regime, Regime::Steady | Regime::Harmonic { omega: 0.0 })
    }

    /// The parts of B, as formulas of the potential.
    pub fn flux_density(&self) -> [Vector; 2] {
        if self.dimension == 3 {
            return U_PARTS.map(curl);
        }
        let scalar = self.bare_scalar();
        U_PARTS.map(|part| self.turned(&scalar.slope(&part.into())))
    }

    /// Whether a current or an applied field drives it, and not magnets alone.
    pub fn has_sources(&self) -> bool {
        self.media.iter().any(|medium| !matches!(medium.source, Source::None))
            || self.walls.iter().any(|entry| matches!(entry.wall, Wall::Applied(_)))
    }

    /// Whether the field puts no force on a medium.
    pub fn is_like_air(&self, medium: &Medium) -> bool {
        matches!(&medium.permeability, Permeability::Relative(mu_r) if mu_r.expr.constant() == Some(1.0))
            && matches!(medium.source, Source::None)
            && !medium.is_magnet()
            && (medium.conductivity.expr.is_zero() || !(self.changes() || medium.moves()))
    }
}
