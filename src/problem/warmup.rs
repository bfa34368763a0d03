//! A guess at a job's size, early enough for a GPU to get ready while the mesh is read and assembled.

use super::reader::Reader;
use crate::mesh::Mesh;
use crate::solver::{ExpectedWork, SolverOptions, Warmup, warm_up_gpu};
use crate::sparse::NumberKind;

/// About as on linear tetrahedra.
const FILE_BYTES_PER_NODE: f64 = 200.0;
const ENTRIES_PER_NODE: f64 = 15.0;

impl Reader<'_> {
    /// Before there is a mesh, its file's size stands for it. Faults in these keys are reported where they are read.
    pub fn warm_up_gpu(&self, options: &SolverOptions, mesh: Option<&Mesh>) -> Option<Warmup> {
        let file_bytes = || Some(self.path(self.root.get("mesh")?.get("file")?).ok()?.metadata().ok()?.len());
        let nodes = match mesh {
            Some(mesh) => mesh.points.len() as f64,
            None => file_bytes().unwrap_or(0) as f64 / FILE_BYTES_PER_NODE,
        };
        let steps =
            self.root.get("time").and_then(|time| self.axis(time, "steps", 0).ok()).map_or(1.0, |axis| axis.cells());
        let field = if self.root.get("harmonic").is_some() { NumberKind::Complex } else { NumberKind::Real };
        warm_up_gpu(options, ExpectedWork { entries: ENTRIES_PER_NODE * nodes, solves: steps, field })
    }
}
