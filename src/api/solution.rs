//! What a solve gives back.

use crate::analysis::report::{Figure, Probe, Quantity, Report};
use crate::analysis::results::{Harmonics, Sampler};
use crate::analysis::{self, Snapshot, Solved};
use crate::error::{Result, refuse};
use crate::mesh::Point;
use crate::mesh::locate::Location;
use crate::mesh::shape::position;
use crate::output::{self, Description, Outputs, Style, file, summary};
use crate::sparse::C64;
use crate::text::{excerpt, suggest};
use crate::threads;
use std::path::{Path, PathBuf};

/// What the files of a solution need to know of its problem.
#[derive(Clone)]
pub(super) struct OutputContext {
    pub description: Description,
    pub style: Style,
    pub inputs: Vec<PathBuf>,
}

/// Files that were checked before the solve.
pub(super) struct Files {
    pub outputs: Outputs,
    pub paths: Vec<PathBuf>,
}

/// A solved problem. Of a transient problem it holds the last time.
pub struct Solution {
    state: State,
    report: Report,
    context: OutputContext,
    written: Vec<PathBuf>,
}

impl std::fmt::Debug for Solution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Solution").field("report", self.report()).finish_non_exhaustive()
    }
}

/// The report as the program prints it.
impl std::fmt::Display for Solution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut summary = summary::of_solve(&self.report);
        for path in &self.written {
            summary.tables[0].fact("wrote", path.display().to_string());
        }
        formatter.write_str(&summary.to_text())
    }
}

impl Solution {
    pub(super) fn new(Solved { snapshot, report, .. }: Solved, context: OutputContext) -> Self {
        Self { state: State(snapshot), report, context, written: Vec::new() }
    }

    pub(super) fn write_files(&mut self, files: &Files) -> Result<()> {
        files.outputs.finish(&self.state.0, &self.report, &self.context.description)?;
        self.written.clone_from(&files.paths);
        Ok(())
    }

    /// What `wgfem solve` reports.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The solution itself, with its fields and modes.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// Short for [`State::probe`].
    pub fn probe(&self, point: &[f64]) -> Result<Probe> {
        self.state.probe(point)
    }

    /// Short for [`State::nodes`].
    pub fn nodes(&self) -> impl Iterator<Item = (&[f64], Quantity)> {
        self.state.nodes()
    }

    /// Writes `.vtu`, `.pvd`, `.csv`, `.png`, `.svg` or `.html`, by the extension.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let OutputContext { description, style, inputs } = &self.context;
        file::check_writable(path, inputs)?;
        threads::run(|| output::write_solution(path, &self.state.0, &self.report, description, *style))
    }
}

impl Report {
    /// A total of a magnetic problem, by its dotted path under `magnetics`: `energy`, `regions.coil.flux_linkage` or
    /// `bodies.rotor.force.0`.
    pub fn magnetic(&self, path: &str) -> Option<Quantity> {
        self.total(&format!("magnetics.{path}"))
    }
}

/// The start of a transient run, or the end of one of its steps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// 0 at the start.
    pub number: usize,
    /// Whether the run ends here.
    pub is_last: bool,
    /// The solution.
    pub state: State,
    /// The values at the points of `output.probes`.
    pub probes: Vec<Probe>,
    /// Each `[result]`. A quotient may have no finite value at the start.
    pub results: Vec<(String, Figure)>,
}

impl Step {
    pub(super) fn new(step: &analysis::Step) -> Self {
        Self {
            number: step.number,
            is_last: step.is_last,
            state: State(step.snapshot.clone()),
            probes: step.probes.clone(),
            results: step.results.clone(),
        }
    }
}

/// A field at the nodes of [`State::nodes`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodalField {
    /// How many components it has, if it is a vector.
    pub components: Option<usize>,
    /// Node after node. In a harmonic problem, a field that is no pure oscillation is given by its average.
    pub values: Vec<Quantity>,
}

/// The solution at one time.
#[derive(Clone)]
pub struct State(Snapshot);

impl std::fmt::Debug for State {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("State").field("time", &self.time()).finish_non_exhaustive()
    }
}

impl State {
    /// Zero unless the problem is transient.
    pub fn time(&self) -> f64 {
        self.0.time
    }

    /// The value, gradient and fields at a point, which has one coordinate for each of the mesh's axes.
    pub fn probe(&self, point: &[f64]) -> Result<Probe> {
        let space = self.0.space();
        if point.len() != space.mesh.dimension {
            refuse!("the probe has {} coordinate(s) and the mesh {}", point.len(), space.mesh.dimension);
        }
        if !point.iter().all(|coordinate| coordinate.is_finite()) {
            refuse!("the probe's coordinates must be finite");
        }
        let point = std::array::from_fn(|axis| point.get(axis).copied().unwrap_or(0.0));
        threads::run(|| Ok(self.0.probes(&[(point, space.locate_given(point, "the probe")?)], &[])?.remove(0)))
    }

    /// Each node's coordinates and value, in the order of the CSV output. 3D magnetics has no scalar potential: there
    /// they are the mesh's vertices, with the length of B.
    pub fn nodes(&self) -> impl Iterator<Item = (&[f64], Quantity)> {
        let snapshot = &self.0;
        let (points, nodes, values): (&[Point], Vec<u32>, Vec<C64>) = if snapshot.is_scalar() {
            let nodes = snapshot.space().nodes();
            let values = nodes.iter().map(|&node| snapshot.coefficient(node as usize)).collect();
            (&snapshot.space().points, nodes, values)
        } else {
            let (nodes, locations) = self.vertices();
            (&snapshot.mesh().points, nodes, threads::run(|| self.lengths(&locations)))
        };
        let node = move |(node, value): (u32, C64)| {
            (&points[node as usize][..snapshot.mesh().dimension], snapshot.quantity(value))
        };
        nodes.into_iter().zip(values).map(node)
    }

    /// The mesh's vertices in its file's order, and the location of each in one of its cells.
    fn vertices(&self) -> (Vec<u32>, Vec<Location>) {
        let mesh = self.0.mesh();
        let mut locations = vec![None; mesh.points.len()];
        for (cell, shape) in mesh.shapes.iter().enumerate() {
            for (&node, &corner) in mesh.vertices(cell).iter().zip(shape.vertices()) {
                locations[node as usize] = Some(Location { cell, reference: position(corner, 1) });
            }
        }
        let in_order = mesh.file_order.iter().copied().chain(mesh.file_order.len() as u32..mesh.points.len() as u32);
        in_order.filter_map(|node| Some((node, locations[node as usize]?))).unzip()
    }

    /// The length of the first field's vector at each location. A harmonic field has one for its sine part and one for
    /// its cosine part.
    fn lengths(&self, locations: &[Location]) -> Vec<C64> {
        let field = &self.0.requests.vocabulary.fields[0];
        let sampler = Sampler::new(&self.0, &[field]).expect("the report's range was taken from this field");
        let length = |own: &[Harmonics]| {
            let of = |part: usize| own.iter().fold(0.0, |sum: f64, signal| sum.hypot(signal.to_array()[part]));
            if self.0.regime().is_harmonic() { C64::new(of(1), of(2)) } else { of(0).into() }
        };
        sampler.sample(field, locations).chunks(field.components.len()).map(length).collect()
    }

    /// The physics' own fields, such as `flux` or `B`, then each `[field]`.
    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.0.requests.vocabulary.fields.iter().map(|field| field.name.as_str())
    }

    /// A field, recovered smoothly within each material. Where materials meet, a node has the value on one side.
    pub fn field(&self, name: &str) -> Result<NodalField> {
        let Some(field) = self.0.requests.field(name) else {
            refuse!("there is no field `{}`; {}", excerpt(name), suggest(name, self.field_names()));
        };
        threads::run(|| {
            let locations: Vec<Location> = if self.0.is_scalar() {
                let all = self.0.space().node_locations();
                self.0.space().nodes().into_iter().map(|node| all[node as usize]).collect()
            } else {
                self.vertices().1
            };
            let sampler = Sampler::new(&self.0, &[field])?;
            let oscillates = sampler.oscillates(field);
            let quantity = |Harmonics { mean, sin, cos }| {
                if oscillates { Quantity::Harmonic { sin, cos } } else { Quantity::Real(mean) }
            };
            Ok(NodalField {
                components: field.is_vector.then_some(field.components.len()),
                values: sampler.sample_finite(field, &locations)?.into_iter().map(quantity).collect(),
            })
        })
    }

    /// With `[modes]`, each one's shape at the nodes, in the order of the report.
    pub fn modes(&self) -> Vec<Vec<f64>> {
        let nodes = self.0.space().nodes();
        self.0.modes().map(|mode| nodes.iter().map(|&node| mode[node as usize]).collect()).collect()
    }
}
