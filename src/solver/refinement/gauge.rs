//! The gradient part of an edge-element solution in weak conductors.
//!
//! The system is `(K + c M) x = b`, where `M` is the conduction matrix and `K G = 0` for the gradient `G`. So only `c M`
//! fixes the gradient part of `x`, and where that is tiny beside `K`, neither the residual nor a factorisation sees it.
//! Multiplying by `G^T` removes `K` exactly, and leaves the conservation of current, `G^T M x = G^T b / c`. That is a
//! nodal problem for a potential, whose gradient is added to `x` after each correction of the whole system.
//!
//! One nodal matrix cannot hold every contrast in conductivity. So there is one for each band of conductances, from the
//! highest down. In each, the better conductors are single nodes, and the much worse ones are left for later.

use crate::disjoint::DisjointSets;
use crate::error::{Cause, Error, Result};
use crate::ragged::NONE;
use crate::solver::deadline::Deadline;
use crate::solver::methods::corrector::Corrector;
use crate::solver::methods::krylov;
use crate::solver::methods::monitor::Monitor;
use crate::solver::options::{Configuration, Device, Method, Precision, Preconditioner};
use crate::solver::structure::{EdgeSpace, Structure};
use crate::sparse::galerkin::triple_product;
use crate::sparse::{Matrix, NumberKind, divide, largest, norm, plus_scaled};
use std::sync::Arc;

/// A conductor is weak if `c M` is below this share of the diagonal, or below so many tolerances.
const WEAK_SHARE: f64 = 1e-4;
const WEAK_TOLERANCES: f64 = 1e3;
/// A band holds the conductances down to this share of its highest.
const BAND_WIDTH: f64 = 1e-6;
/// The conductances above this share of a band's highest are single nodes in the next. So the bands overlap, and each
/// disturbs the last by little.
const MERGED_SHARE: f64 = 1e-3;
/// A node is balanced when its net current over its conductance is below this share of `x` in the conductors.
const BALANCE_TOLERANCE: f64 = 1e-10;
/// A net current below this share of the whole of `x` is rounding.
const ROUNDING: f64 = 1e-14;
const MOST_SWEEPS: usize = 12;
const MOST_ITERATIONS: usize = 1_000;
/// Sources have no divergence, so a node's net load below this share of its edges' loads is the error of making them so.
const SOURCE_NOISE: f64 = 1e-9;
/// Beside a wall, the given values put a true net load on a conductor. There only rounding is dropped.
const WALL_NOISE: f64 = 1e-13;
/// If that rounding is above this share of a node's currents, a true load may have been dropped with it.
const HARMFUL_NOISE: f64 = 1e-3;

/// Whether the gradient part needs its own solve. `conductances` gives the diagonal of `c M`.
pub fn has_weak_conductor(matrix: &Matrix, conductances: impl Iterator<Item = f64>, tolerance: f64) -> bool {
    let weak_share = WEAK_SHARE.max(WEAK_TOLERANCES * tolerance);
    conductances.zip(matrix.diagonal()).any(|(own, whole)| own > 0.0 && own < weak_share * whole.l1_norm())
}

/// The nodal problem of one band of conductances.
struct Band {
    /// Each node's unknown, or `NONE`. The nodes of a better conductor share one.
    unknowns: Vec<u32>,
    gradient: Matrix,
    divergence: Matrix,
    /// The diagonal of the nodal matrix.
    conductances: Vec<f64>,
    corrector: Box<dyn Corrector>,
}

/// Numbers the groups of nodes that have an edge in the band. The first of each connected conductor is left at zero
/// potential, which makes the nodal matrix regular.
fn number_unknowns(edges: &EdgeSpace, groups: &mut DisjointSets, band_edges: &[usize]) -> (Vec<u32>, usize) {
    let mut conductors = DisjointSets::new(edges.nodes);
    for &edge in band_edges {
        let [from, to] = edges.ends[edge].map(|node| groups.root(node));
        conductors.join(from, to);
    }
    let mut unknowns = vec![NONE; edges.nodes];
    let mut count = 0;
    for node in 0..edges.nodes as u32 {
        let group = groups.root(node);
        if group != node {
            unknowns[node as usize] = unknowns[group as usize];
        } else if conductors.root(node) != node {
            unknowns[node as usize] = count;
            count += 1;
        }
    }
    (unknowns, count as usize)
}

impl Band {
    fn new(edges: &EdgeSpace, conduction: &Matrix, groups: &mut DisjointSets, band_edges: &[usize]) -> Result<Self> {
        let (unknowns, count) = number_unknowns(edges, groups, band_edges);
        let gradient = Matrix::from_terms(edges.ends.len(), count, |edge, terms| {
            let [from, to] = edges.ends[edge].map(|node| unknowns[node as usize]);
            if from != to {
                terms.extend([(from, -1.0), (to, 1.0)].into_iter().filter(|term| term.0 != NONE));
            }
        });
        let divergence = gradient.transposed();
        let matrix = triple_product(&divergence, conduction, &gradient);
        let structure =
            Structure { symmetric: true, hermitian: true, definite: true, dimension: Some(3), ..Structure::default() };
        let configuration = Configuration {
            method: Method::Cg,
            preconditioner: Preconditioner::Amg,
            device: Device::Cpu,
            precision: Precision::F64,
        };
        let corrector = krylov::prepare(configuration, &matrix, &structure, 0, &mut Vec::new())?;
        let conductances = matrix.diagonal().iter().map(|entry| entry.re).collect();
        Ok(Self { unknowns, gradient, divergence, conductances, corrector })
    }

    /// Returns the gradient that balances the currents in the edges against the nodes' loads, or `None` if no node is
    /// out of balance by more than its conductance times `allowed`.
    fn balance(
        &mut self,
        currents: &[f64],
        loads: &[f64],
        allowed: f64,
        deadline: Deadline,
    ) -> Result<Option<Vec<f64>>> {
        let mut net_loads = vec![0.0; self.conductances.len()];
        for (&unknown, load) in self.unknowns.iter().zip(loads) {
            if unknown != NONE {
                net_loads[unknown as usize] += load;
            }
        }
        let mut residual = self.divergence.residual(currents, &net_loads);
        let imbalances = residual.iter().zip(&self.conductances).map(|(net, conductance)| (net / conductance).abs());
        let worst = imbalances.fold(0.0, f64::max);
        let size = norm(&residual);
        if worst <= allowed || !size.is_normal() {
            return Ok(None);
        }
        divide(&mut residual, size);
        let reduction = (0.01 * allowed / worst).max(ROUNDING);
        let mut monitor = Monitor::new(reduction, MOST_ITERATIONS, deadline, 1.0);
        let (mut potential, _) = self.corrector.correct(residual, &mut monitor)?;
        divide(&mut potential, size.recip());
        Ok(Some(self.gradient.multiply(&potential)))
    }
}

/// The nodal problems for one conduction matrix.
pub struct Gauge {
    edges: Arc<EdgeSpace>,
    conduction: Matrix,
    bands: Vec<Band>,
    /// For each node, whether it is in a conducting cell that touches a wall.
    is_beside_wall: Vec<bool>,
}

impl Gauge {
    /// `conduction` is `M`: real, positive semidefinite, and exactly zero where nothing conducts.
    pub fn new(edges: &Arc<EdgeSpace>, conduction: Matrix) -> Result<Self> {
        let conductances: Vec<f64> = conduction.diagonal().iter().map(|entry| entry.re).collect();
        let mut groups = DisjointSets::new(edges.nodes);
        let mut remaining: Vec<usize> = (0..conductances.len()).filter(|&edge| conductances[edge] > 0.0).collect();
        let mut bands = Vec::new();
        loop {
            remaining.retain(|&edge| groups.root(edges.ends[edge][0]) != groups.root(edges.ends[edge][1]));
            if remaining.is_empty() {
                break;
            }
            let highest = remaining.iter().map(|&edge| conductances[edge]).fold(0.0, f64::max);
            let mut band_edges = remaining.clone();
            band_edges.retain(|&edge| conductances[edge] >= BAND_WIDTH * highest);
            bands.push(Band::new(edges, &conduction, &mut groups, &band_edges)?);
            if band_edges.len() == remaining.len() {
                break;
            }
            for edge in band_edges {
                if conductances[edge] >= MERGED_SHARE * highest {
                    groups.join(edges.ends[edge][0], edges.ends[edge][1]);
                }
            }
        }
        let mut is_beside_wall = vec![false; edges.nodes];
        for (edge, &[from, to]) in edges.ends.iter().enumerate() {
            if (from.min(to) as usize) < edges.walls {
                for (neighbour, _) in conduction.row::<f64>(edge).filter(|entry| entry.1 != 0.0) {
                    for node in edges.ends[neighbour] {
                        is_beside_wall[node as usize] = true;
                    }
                }
            }
        }
        Ok(Self { edges: edges.clone(), conduction, bands, is_beside_wall })
    }

    /// The problem of a harmonic system, in which `c` is the imaginary unit.
    pub fn harmonic(&mut self, b: &[f64]) -> GaugeProblem<'_> {
        let real: Vec<f64> = b.iter().step_by(2).copied().collect();
        let imaginary: Vec<f64> = b.iter().skip(1).step_by(2).copied().collect();
        let loads = vec![self.nodal_loads(&imaginary, 1.0), self.nodal_loads(&real, -1.0)];
        GaugeProblem { gauge: self, loads, offset: None }
    }

    /// The problem of a time step for a change `x`, after which the time derivative is `rate x + known_derivative`.
    /// `load` is the applied load alone.
    pub fn time_step(&mut self, load: &[f64], rate: f64, mut known_derivative: Vec<f64>) -> GaugeProblem<'_> {
        let loads = vec![self.nodal_loads(load, rate.recip())];
        divide(&mut known_derivative, rate);
        GaugeProblem { gauge: self, loads, offset: Some(known_derivative) }
    }

    /// `factor G^T load`, without the noise, which a weak conductor would turn into large currents.
    fn nodal_loads(&self, load: &[f64], factor: f64) -> NodalLoads {
        let mut net = vec![0.0; self.edges.nodes];
        let mut noise = vec![0.0; self.edges.nodes];
        for (&[from, to], load) in self.edges.ends.iter().zip(load) {
            let load = factor * load;
            net[from as usize] -= load;
            net[to as usize] += load;
            noise[from as usize] += load.abs();
            noise[to as usize] += load.abs();
        }
        for ((net, noise), &is_beside_wall) in net.iter_mut().zip(&mut noise).zip(&self.is_beside_wall) {
            *noise *= if is_beside_wall { WALL_NOISE } else { SOURCE_NOISE };
            if net.abs() <= *noise {
                *net = 0.0;
            }
        }
        NodalLoads { net, noise }
    }

    /// The largest entry of `x` on the edges that conduct.
    fn size_in_conductors(&self, x: &[f64]) -> f64 {
        let conducting = x.iter().zip(self.conduction.diagonal()).filter(|(_, conductance)| conductance.re > 0.0);
        conducting.map(|(value, _)| value.abs()).fold(0.0, f64::max)
    }

    /// Adds to a real `x` the gradient that makes it conserve current.
    fn balance(&mut self, mut x: Vec<f64>, loads: &[f64], deadline: Deadline) -> Result<Vec<f64>> {
        let rounding = ROUNDING * largest(&x);
        for _ in 0..MOST_SWEEPS {
            let allowed = BALANCE_TOLERANCE * self.size_in_conductors(&x) + rounding;
            let mut is_balanced = true;
            for band in &mut self.bands {
                if let Some(step) = band.balance(&self.conduction.multiply(&x), loads, allowed, deadline)? {
                    x = plus_scaled(&x, 1.0, &step);
                    is_balanced = false;
                }
            }
            if is_balanced {
                return Ok(x);
            }
            deadline.check()?;
        }
        let statement = "the currents in the weak conductors could not be balanced";
        Err(Error::unsolved(Cause::Stalled, statement, "check their mesh for cells that are nearly flat"))
    }
}

struct NodalLoads {
    net: Vec<f64>,
    /// A net load up to this size was taken as zero.
    noise: Vec<f64>,
}

/// `G^T M (x + offset) = loads` for one right-hand side.
pub struct GaugeProblem<'a> {
    gauge: &'a mut Gauge,
    /// There is one for a real `x`, and one for each part of a complex one.
    loads: Vec<NodalLoads>,
    offset: Option<Vec<f64>>,
}

impl GaugeProblem<'_> {
    /// One part of `x + offset`.
    fn part(&self, x: &[f64], part: usize) -> Vec<f64> {
        let values: Vec<f64> = x.iter().skip(part).step_by(self.loads.len()).copied().collect();
        match &self.offset {
            Some(offset) => plus_scaled(&values, 1.0, offset),
            None => values,
        }
    }

    /// Adds to `x` the gradient that makes it conserve current.
    pub fn correct(&mut self, x: &mut [f64], deadline: Deadline) -> Result<()> {
        let parts = self.loads.len();
        for part in 0..parts {
            let before = self.part(x, part);
            let after = self.gauge.balance(before.clone(), &self.loads[part].net, deadline)?;
            for ((x, before), after) in x.iter_mut().skip(part).step_by(parts).zip(before).zip(after) {
                *x += after - before;
            }
        }
        Ok(())
    }

    /// Whether the rounding of `b` may have hidden the current that a wall's given values drive in a conductor beside it.
    pub fn may_have_lost_a_load(&self, x: &[f64]) -> bool {
        let gauge = &*self.gauge;
        let sizes = (0..self.loads.len()).map(|part| gauge.size_in_conductors(&self.part(x, part)));
        let size = sizes.fold(0.0, f64::max);
        let mut currents = vec![0.0; gauge.edges.nodes];
        for (ends, conductance) in gauge.edges.ends.iter().zip(gauge.conduction.diagonal()) {
            for &node in ends {
                currents[node as usize] += conductance.re * size;
            }
        }
        (gauge.edges.walls..gauge.edges.nodes).any(|node| {
            let is_noisy = self.loads.iter().all(|loads| loads.noise[node] > HARMFUL_NOISE * currents[node]);
            gauge.is_beside_wall[node] && currents[node] > 0.0 && is_noisy
        })
    }
}

/// The gauge of a harmonic system on edges, if it needs one. Its conduction matrix is the imaginary part.
pub fn of_harmonic(matrix: &Matrix, structure: &Structure, tolerance: f64) -> Result<Option<Gauge>> {
    let Some(edges) = &structure.edges else { return Ok(None) };
    let conductances = matrix.diagonal().iter().map(|entry| entry.im);
    if !has_weak_conductor(matrix, conductances, tolerance) {
        return Ok(None);
    }
    Gauge::new(edges, matrix.map(NumberKind::Real, |value| value.im.into())).map(Some)
}
