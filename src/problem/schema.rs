//! The keys that a problem file may have. Any other is refused before work begins.

use super::document::Node;
use crate::error::Result;
use crate::text::{excerpt, suggest};

const MATERIAL: &str = "lambda gamma sigma chi velocity f g exact latent";

/// Each table's path and keys. `*` stands for any name, and `AXIS` for any axis.
const TABLES: &[(&str, &[&str])] = &[
    (
        "",
        &[
            "title parameters mesh discretization equation region boundary contact periodic point_source table harmonic time nonlinear solver",
            "magnetics accuracy adapt modes result field picture line output",
        ],
    ),
    ("mesh", &["file scale plane coordinates shape refine block hole split", AXES]),
    ("mesh.AXIS", &["points cells ratio"]),
    ("mesh.block", &["name", AXES]),
    ("mesh.hole", &[AXES]),
    ("mesh.split", &[AXES]),
    ("discretization", &["method basis order quadrature interpolate mass stabilization"]),
    ("discretization.interpolate", &["lambda gamma f"]),
    ("equation", &[MATERIAL, "operator manufactured"]),
    ("region.*", &[MATERIAL, "initial floating"]),
    ("boundary", &["on where name dirichlet neumann robin floating"]),
    ("boundary.robin", &["beta u rate"]),
    ("magnetics", &["depth bodies"]),
    ("accuracy", &["check tolerance of max_dofs"]),
    ("adapt", &["tolerance max_dofs"]),
    ("modes", &["count near"]),
    ("contact", &["between conductance"]),
    ("periodic", &["on sign jump"]),
    ("result.*", &["integral mean min max value over"]),
    ("field.*", &["value"]),
    ("picture", &["file field window range log contours arrows mesh slice"]),
    ("line", &["file from to points field"]),
    ("point_source", &["at value"]),
    ("table.*", &["points file columns kind outside"]),
    ("harmonic", &["omega frequency"]),
    ("time", &["points steps ratio refine scheme initial initial_rate tolerance"]),
    ("nonlinear", &["method relaxation initial tolerance max_iterations"]),
    ("solver", &["method preconditioner device precision tolerance max_iterations restart relaxation"]),
    ("output", &["probes times files every slice field terminals"]),
];
/// The tables that have other keys beside `[magnetics]`.
const MAGNETIC_TABLES: &[(&str, &[&str])] = &[
    ("region.*", &["mu_r bh conductivity remanence velocity current_density current turns around"]),
    ("boundary", &["on where name flux applied"]),
];
const AXES: &str = "x y z r phi";
/// Tables that may be written several times.
const REPEATED: &[&str] =
    &["mesh.block", "mesh.hole", "mesh.split", "boundary", "contact", "periodic", "point_source", "picture", "line"];
/// Tables whose keys are the user's own names.
const OPEN: &[&str] = &["magnetics.bodies", "parameters", "region", "table", "result", "field"];

fn keys_of(path: &str, magnetic: bool) -> Option<Vec<&'static str>> {
    let own_tables = if magnetic { MAGNETIC_TABLES } else { &[] };
    own_tables
        .iter()
        .chain(TABLES)
        .find(|table| table.0 == path)
        .map(|table| table.1.iter().flat_map(|keys| keys.split(' ')).collect())
}

pub fn check_keys(table: &Node, keys: &[&str]) -> Result<()> {
    match table.entries().iter().find(|entry| !keys.contains(&entry.0.as_str())) {
        None => Ok(()),
        Some((key, node)) => {
            let has_key = |path: &&str| keys_of(path, false).is_some_and(|keys| keys.contains(&key.as_str()));
            let homes: Vec<&str> = TABLES.iter().map(|table| table.0).filter(has_key).collect();
            let is_magnetic = MAGNETIC_TABLES.iter().any(|table| table.1[0].split(' ').any(|known| known == key));
            let elsewhere = match homes[..] {
                _ if keys.contains(&"mu_r") || keys.contains(&"applied") => {
                    " (in a problem with [magnetics])".to_owned()
                }
                [] if is_magnetic => " (it needs a [magnetics] section)".to_owned(),
                [] => String::new(),
                ["", ..] => " (it belongs at the top of the file)".to_owned(),
                _ => format!(" (it belongs under [{}])", homes.join("] or [")),
            };
            Err(node.fault(format_args!("unknown key `{}`{elsewhere}; {}", excerpt(key), suggest(key, keys))))
        }
    }
}

pub fn check(root: &Node) -> Result<()> {
    check_table(root, "", root.get("magnetics").is_some())
}

fn check_table(node: &Node, path: &str, magnetic: bool) -> Result<()> {
    let keys = keys_of(path, magnetic);
    if keys.is_none() && !OPEN.contains(&path) {
        return Ok(());
    }
    for table in if REPEATED.contains(&path) { node.items() } else { std::slice::from_ref(node) } {
        if !table.is_table() {
            let example = keys.as_ref().map_or("name".to_owned(), |keys| keys[..keys.len().min(3)].join(" = .., "));
            return Err(table.fault(format_args!(
                "this should be a table, such as {{ {example} = .. }} or a [section] of its own"
            )));
        }
        keys.iter().try_for_each(|keys| check_keys(table, keys))?;
        for (key, child) in table.entries() {
            let step = match key.as_str() {
                _ if keys.is_none() => "*",
                axis if path == "mesh" && AXES.split(' ').any(|name| name == axis) => "AXIS",
                key => key,
            };
            check_table(child, format!("{path}.{step}").trim_start_matches('.'), magnetic)?;
        }
    }
    Ok(())
}
