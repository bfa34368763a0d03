//! `wgfem init`: the built-in examples.

use super::Reply;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::output::file;
use crate::output::summary::Summary;
use crate::output::table::Table;
use crate::text::{excerpt, suggest};
use serde_json::json;
use std::path::Path;

struct Example {
    name: &'static str,
    problem: &'static str,
    /// The files that it reads, and the sources of its mesh.
    companions: &'static [(&'static str, &'static [u8])],
}

macro_rules! example {
    ($name:literal $(, $folder:literal / $file:literal)*) => {
        Example {
            name: $name,
            problem: include_str!(concat!("../../examples/", $name, ".toml")),
            companions: &[$(($file, include_bytes!(concat!("../../", $folder, "/", $file)))),*],
        }
    };
}

const EXAMPLES: [Example; 18] = [
    example!("coil-over-plate"),
    example!("eddy-currents"),
    example!("skin-effect", "meshes" / "wire.msh", "meshes" / "wire.geo"),
    example!("heat-sink", "meshes" / "heat-sink.msh", "meshes" / "heat-sink.geo"),
    example!("coax", "meshes" / "coax.msh", "meshes" / "coax.geo"),
    example!("magnet", "meshes" / "magnet.msh", "meshes" / "magnet.geo", "examples" / "steel-bh.csv"),
    example!("cooling", "meshes" / "flange.msh", "meshes" / "flange.geo"),
    example!("plume"),
    example!("induction-coil"),
    example!("actuator", "examples" / "steel-bh.csv"),
    example!("induction-motor", "meshes" / "motor.msh.gz", "meshes" / "motor.geo"),
    example!("thermal-bridge"),
    example!("capacitance-matrix"),
    example!("periodic-cell", "meshes" / "fibre.msh", "meshes" / "fibre.geo"),
    example!("busbar-bend"),
    example!("laser-pulse"),
    example!("rod-in-a-stream"),
    example!("drum"),
];

impl Example {
    fn title(&self) -> &'static str {
        self.problem.lines().find_map(|line| line.strip_prefix("title = ")).unwrap_or_default().trim_matches('"')
    }
}

/// A file that comes with an example.
pub fn companion(name: &str) -> Option<&'static [u8]> {
    EXAMPLES.iter().flat_map(|example| example.companions).find(|file| file.0 == name).map(|file| file.1)
}

pub fn list() -> Reply {
    let mut table = Table::default();
    for example in EXAMPLES.iter() {
        table.fact(example.name, example.title());
    }
    let listed: Vec<_> =
        EXAMPLES.iter().map(|example| json!({ "name": example.name, "title": example.title() })).collect();
    Reply::new(
        &Summary::new("Examples; `wgfem init NAME` writes one into this folder", vec![table]),
        json!({ "examples": listed }),
    )
}

pub fn write(name: &str) -> Result<Reply> {
    let Some(example) = EXAMPLES.iter().find(|example| example.name == name.trim_end_matches(".toml")) else {
        refuse!(
            "there is no example `{}`; {}",
            excerpt(name),
            suggest(name, EXAMPLES.iter().map(|example| example.name))
        );
    };
    let problem_name = format!("{}.toml", example.name);
    let problem = example.problem.replace("../meshes/", "");
    let files: Vec<(&str, &[u8])> =
        [(problem_name.as_str(), problem.as_bytes())].into_iter().chain(example.companions.iter().copied()).collect();
    let differs = |(name, contents): &&(&str, &[u8])| {
        Path::new(name).exists() && std::fs::read(name).ok().as_deref() != Some(contents)
    };
    if let Some((name, _)) = files.iter().find(differs) {
        return Err(Error::new(
            ErrorKind::Output,
            format!("{name}: it exists and is not the example's, so it is left alone; move it, or use another folder"),
        ));
    }
    let mut facts = Table::default();
    for (name, contents) in &files {
        file::write_bytes(Path::new(name), contents)?;
        facts.fact("wrote", *name);
    }
    facts.fact("next", format!("wgfem solve {problem_name} -o {}.html", example.name));
    Ok(Reply::new(
        &Summary::new(example.title(), vec![facts]),
        json!({ "files": files.iter().map(|file| file.0).collect::<Vec<_>>() }),
    ))
}
