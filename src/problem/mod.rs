//! The problem file: its text, the overrides laid on it, and the job that it describes.

mod boundary;
mod document;
mod equation;
mod last_mesh;
mod lenient;
mod links;
mod magnetics;
mod mesh;
mod pictures;
mod reader;
mod results;
mod rows;
mod schema;
mod scope;
mod settings;
mod studies;
mod warmup;

pub use document::split_outside_brackets;
pub use last_mesh::LastMesh;

use crate::analysis::{Job, Settings};
use crate::error::Result;
use crate::fem::Coordinates;
use crate::limits::MAX_PROBLEM_BYTES;
use crate::mesh::arrays::Arrays;
use crate::mesh::{Mesh, bounds};
use crate::output::{Description, Drawing, Style};
use crate::physics::scalar::{BoundaryEntry, Condition, Model};
use crate::physics::{Physics, Regime};
use crate::solver::SolverOptions;
use crate::text;
use document::Node;
use reader::{Reader, optional};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

#[derive(Clone, Debug)]
pub struct Document {
    root: Node,
    /// The file, if there is one. Paths inside are relative to its folder.
    path: Option<PathBuf>,
    description: Description,
    /// It takes the place of the file or grid of `[mesh]`.
    pub given_mesh: Option<Arc<Arrays>>,
}

pub struct Loaded {
    pub job: Job,
    /// `output.files`.
    pub outputs: Vec<PathBuf>,
    pub drawings: Vec<(PathBuf, Drawing)>,
    pub inputs: Vec<PathBuf>,
    pub style: Style,
}

impl Document {
    pub fn open(path: &Path) -> Result<Self> {
        let document = Self::parse(&text::read(path, MAX_PROBLEM_BYTES)?, &path.display().to_string())?;
        Ok(Self { path: Some(path.to_owned()), ..document })
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        Ok(Self::new(Node::parse(text, name)?, text))
    }

    pub fn parse_generated(text: &str, name: &str) -> Result<Self> {
        Ok(Self::new(Node::parse_generated(text, name)?, text))
    }

    fn new(root: Node, text: &str) -> Self {
        let description = Description { text: text.to_owned(), overrides: Vec::new() };
        Self { root, path: None, description, given_mesh: None }
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.root.origin
    }

    pub fn has_section(&self, name: &str) -> bool {
        self.root.get(name).is_some()
    }

    /// For the command line.
    pub fn set(&mut self, key: &str, value: &str) -> Result<()> {
        self.set_by(document::BY_FLAG, key, value)
    }

    pub fn set_by_call(&mut self, key: &str, value: &str) -> Result<()> {
        self.set_by(document::BY_CALL, key, value)
    }

    fn set_by(&mut self, setter: &str, key: &str, value: &str) -> Result<()> {
        self.root.set(key, value, setter)?;
        self.description.overrides.push(format!("{key}={value}"));
        Ok(())
    }

    pub fn description(&self) -> &Description {
        &self.description
    }

    fn reader(&self) -> Result<Reader<'_>> {
        schema::check(&self.root)?;
        let mut reader = Reader::new(&self.root, self.path.as_deref().and_then(Path::parent).unwrap_or(Path::new("")))?;
        reader.inputs.extend(self.path.clone());
        reader.given_mesh = self.given_mesh.as_deref();
        Ok(reader)
    }

    /// Checks the keys and reads `[solver]`, which for a bare matrix is all that there may be.
    pub fn solver(&self, for_matrix: bool) -> Result<SolverOptions> {
        if let Some((_, node)) = self.root.entries().iter().find(|entry| for_matrix && entry.0 != "solver") {
            return Err(node.fault("a matrix has only the keys of [solver], such as solver.restart"));
        }
        self.reader()?.solver()
    }

    pub fn mesh(&self) -> Result<(Mesh, Coordinates)> {
        self.reader()?.mesh()
    }

    /// The `refine` of `[mesh]` or `[time]`, if there is such a section.
    pub fn refinements(&self, section: &str) -> Result<Option<usize>> {
        optional(self.root.get(section), |section| self.reader()?.refinements(section))
    }

    pub fn load(&self) -> Result<Loaded> {
        self.load_after(&mut LastMesh::default())
    }

    /// The same, with the last mesh if this problem's is no different.
    pub fn load_after(&self, last_mesh: &mut LastMesh) -> Result<Loaded> {
        let root = &self.root;
        let started = Instant::now();
        let mut reader = self.reader()?;
        let solver = reader.solver()?;
        let warmup = reader.warm_up_gpu(&solver, None);
        let (mesh, coordinates) = reader.mesh_after(last_mesh)?;
        let warmup = warmup.or_else(|| reader.warm_up_gpu(&solver, Some(&mesh)));
        let context = scope::SectionContext { mesh: &mesh, coordinates, regime: reader.regime()? };
        let mut has_chi = false;
        let mut modes = None;
        let (physics, remarks): (Arc<dyn Physics>, _) = if let Some(section) = root.get("magnetics") {
            let model = Arc::new(reader.magnetics(section, context, &mesh)?);
            (model.clone(), magnetics::notes(&model, &mesh))
        } else {
            let model = Arc::new(reader.model(context)?);
            has_chi = model.has_chi();
            modes = optional(root.get("modes"), |section| reader.modes(section, &model))?;
            (model.clone(), notes(&model, &mesh))
        };
        let settings = Settings {
            solver,
            nonlinear: reader.nonlinear(context)?,
            time: optional(root.get("time"), |section| reader.time(section, context, has_chi))?,
            adapt: optional(root.get("adapt"), |section| reader.adapt(section, context))?,
            modes,
            accuracy: reader.accuracy()?,
        };
        let listed = |key: &str| root.get("output").map_or(&[][..], |output| output.items_of(key));
        let probe = |node: &Node| Ok((reader.point(node, &coordinates.axes()[..mesh.dimension])?, node.origin.clone()));
        if !context.regime.is_harmonic()
            && let Some(time) = listed("times").first()
        {
            return Err(time.fault(
                "`times` is for harmonic problems; for a transient one, name a .csv file in `output.files` for the probes' history",
            ));
        }
        let outputs = listed("files").iter().map(|node| reader.path(node)).collect::<Result<_>>()?;
        let mut requests = reader.requests(context, &*physics, settings.modes.as_ref())?;
        reader.add_drawn_names(context, &mut requests.vocabulary)?;
        let style = reader.style(&mesh, &requests)?;
        let drawings = reader.drawings(context, &requests)?;
        let job = Job {
            requests: Arc::new(requests),
            title: optional(root.get("title"), Node::name)?.unwrap_or(root.origin.clone()),
            probes: listed("probes").iter().map(probe).collect::<Result<_>>()?,
            probe_times: listed("times").iter().map(|node| reader.number(node)).collect::<Result<_>>()?,
            notes: [reader.notes, mesh.notes.clone(), remarks].concat(),
            tables: reader.open_ended_tables,
            mesh,
            physics,
            settings,
            seeks_extremes_between_nodes: false,
            mesh_seconds: started.elapsed().as_secs_f64(),
            _warmup: warmup.map(Arc::new),
        };
        Ok(Loaded { job, outputs, drawings, inputs: reader.inputs, style })
    }
}

/// What is legal but may not be what was meant.
fn notes(model: &Model, mesh: &Mesh) -> Vec<String> {
    let with_latent = model.materials.iter().any(|material| material.latent.is_some());
    let in_time =
        with_latent || model.has_chi() || model.materials.iter().any(|material| !material.sigma.expr.is_zero());
    let with_exact = model.materials.iter().filter(|material| material.exact.is_some()).count();
    let has_rate =
        |entry: &BoundaryEntry| matches!(&entry.condition, Condition::Robin { rate, .. } if !rate.expr.is_zero());
    let in_time = in_time || model.boundaries.iter().any(has_rate);
    let full_turn = model.coordinates == Coordinates::Polar && model.periodic.is_empty() && {
        let [low, high] = bounds(mesh.points.iter().copied());
        high[1] - low[1] > std::f64::consts::TAU - 0.01
    };
    let cases = [
        (
            model.periodic.is_empty() && model.floating.is_empty() && mesh.piece_count() > 1,
            "the mesh is in several pieces, and nothing flows between them; if they should touch, join them in Gmsh with BooleanFragments",
        ),
        (
            full_turn,
            "phi, in radians, spans a full turn or more, but phimin and phimax are not joined: they are boundaries, as of a slit, unless [[periodic]] joins them",
        ),
        (
            model.modal && (model.materials.iter().any(|own| !own.sigma.expr.is_zero())),
            "sigma has no effect on [modes]; for rates of decay, give its value to `chi`",
        ),
        (
            model.modal && model.materials.iter().any(|own| own.has_g() || !own.source[0].expr.is_zero()),
            "sources and boundary values have no effect on [modes]",
        ),
        (
            model.materials.iter().any(|own| own.latent.is_some() && !own.flow().is_zero() && own.sigma.expr.is_zero()),
            "a flow carries latent heat at the speed `velocity / sigma`, so it carries none where sigma is zero; set `sigma`",
        ),
        (
            in_time && model.regime == Regime::Steady && !model.modal && !model.has_latent_heat(),
            "sigma and chi have no effect without [time] or [harmonic], nor has latent heat: this is the steady state",
        ),
        (
            model.regime != Regime::Transient && model.materials.iter().any(|material| material.initial.is_some()),
            "a region's `initial` has no effect without [time]",
        ),
        (
            mesh.boundaries.iter().any(|boundary| boundary.label.name == "all"),
            "the mesh has a group named `all`: in `on` that name means the group, but the flux through `all` is that through the whole outside, and the group's goes by its number",
        ),
        (
            !in_time
                && model.regime != Regime::Steady
                && !model.materials.iter().any(|own| own.has_complex_lambda() || !own.gamma_im.expr.is_zero()),
            "sigma and chi are zero everywhere, so the solution follows its data without delay",
        ),
        ((1..model.materials.len()).contains(&with_exact), "some regions have no `exact`, so no errors are reported"),
    ];
    cases.into_iter().filter(|case| case.0).map(|case| case.1.to_owned()).collect()
}
