//! Keeps a mesh from one reading of a problem to the next, for as long as `[mesh]` means the same.

use super::document::{Node, Value};
use super::reader::Reader;
use crate::error::Result;
use crate::fem::Coordinates;
use crate::mesh::Mesh;
use std::sync::Arc;

#[derive(Default)]
pub struct LastMesh {
    /// The section that it was built from, with the value of each formula.
    recipe: String,
    built: Option<(Arc<Mesh>, Coordinates)>,
}

impl Reader<'_> {
    fn recipe(&self, node: &Node) -> String {
        match &node.value {
            Value::List(items) => format!("[{}]", items.iter().map(|item| self.recipe(item) + ",").collect::<String>()),
            Value::Table(entries) => {
                let entry = |(key, value): &(String, Node)| format!("{key:?}={},", self.recipe(value));
                format!("{{{}}}", entries.iter().map(entry).collect::<String>())
            }
            single => format!("{single:?} {:?}", self.number(node).ok()),
        }
    }

    pub fn mesh_after(&mut self, last: &mut LastMesh) -> Result<(Arc<Mesh>, Coordinates)> {
        let recipe = self.root.get("mesh").map_or(String::new(), |section| self.recipe(section));
        // A mesh of another recipe is dropped here, before the new one takes memory.
        if let Some(built) = last.built.take()
            && last.recipe == recipe
        {
            if let Some(file) = self.root.at("mesh", "file") {
                self.input(file)?;
            }
            return Ok(last.built.insert(built).clone());
        }
        let (mesh, coordinates) = self.mesh()?;
        last.recipe = recipe;
        Ok(last.built.insert((Arc::new(mesh), coordinates)).clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::Document;

    #[test]
    fn a_mesh_is_kept_until_a_parameter_changes_it() {
        let text = "[parameters]\na = 1\nb = '2*a'\nc = 1\n[mesh]\nx = { points = [0, 'b'], cells = 2 }\n[equation]\ngamma = 'c'";
        let mut document = Document::parse(text, "p").unwrap();
        let mut last = LastMesh::default();
        let mut mesh_with = |key: &str| {
            document.set(key, "3").unwrap();
            document.load_after(&mut last).unwrap().job.mesh
        };
        let meshes = ["equation.f", "parameters.c", "parameters.a"].map(&mut mesh_with);
        assert!(Arc::ptr_eq(&meshes[0], &meshes[1]));
        assert_eq!((meshes[1].points[2][0], meshes[2].points[2][0]), (2.0, 6.0));
    }
}
