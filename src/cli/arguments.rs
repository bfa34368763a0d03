//! The command line's grammar and help.

use crate::error::{Result, refuse};
use crate::problem::{Document, split_outside_brackets};
use crate::solver::{Device, Method, Precision, Preconditioner};
use clap::builder::PossibleValuesParser as OneOf;
use clap::{Args, Parser, Subcommand, ValueEnum};
use std::path::PathBuf;

#[derive(Parser)]
#[command(
    name = "wgfem",
    version,
    about = "A finite element solver that runs on any GPU, or on none",
    after_help = "Examples:
  wgfem init                                    list the built-in examples
  wgfem init heat-sink                          write one out
  wgfem solve heat-sink.toml -o heat.png        solve it and draw the answer
  wgfem compare heat-sink.toml                  direct against iterative solvers

Exit codes: 0 done; 1 an output could not be written; 2 bad input; 3 no solution; 4 no usable GPU; 5 a fault in wgfem."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object on standard output and nothing else
    #[arg(long, global = true, help_heading = "General")]
    pub json: bool,
    /// Print no summary and no progress
    #[arg(long, short, global = true, help_heading = "General")]
    pub quiet: bool,
    /// Worker threads [default: one a core]
    #[arg(long, global = true, help_heading = "General", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=crate::limits::MAX_THREADS as i64))]
    pub threads: Option<u16>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a problem file
    #[command(after_help = "Examples:
  wgfem solve part.toml -o part.vtu -o part.png
  wgfem solve part.toml --accuracy 0.1%
  wgfem solve part.toml --device gpu --verify
  wgfem solve coil.toml --set harmonic.frequency=400 --refine 1 --json
  wgfem solve coil.toml --sweep harmonic.frequency=50,100,200 -o loss.png -o loss.csv")]
    Solve(Solve),
    /// Race direct against iterative solvers, and the CPU against the GPU
    #[command(after_help = "--solver, --preconditioner, --device and --precision each take a list here.

Examples:
  wgfem compare part.toml -o race.html
  wgfem compare A.mtx --solver direct,gmres --preconditioner ilu,amg --device cpu,gpu
  wgfem compare coil.toml --sweep harmonic.frequency=50,5e3 --sweep mesh.refine=0,1 -o race.csv")]
    Compare(Compare),
    /// Measure errors and observed orders on nested meshes
    #[command(after_help = "Examples:
  wgfem converge part.toml --levels 3 -o orders.png
  wgfem converge part.toml --manufacture --set 'equation.exact=sin(x)*exp(y)'")]
    Converge(Converge),
    /// Solve a Matrix Market system
    #[command(after_help = "Examples:
  wgfem linsolve A.mtx b.mtx -o x.mtx
  wgfem linsolve A.mtx --solver gmres --preconditioner ilu --set solver.restart=100")]
    Linsolve(Linsolve),
    /// Write a problem's linear system as Matrix Market or PETSc binary
    #[command(after_help = "Examples:
  wgfem export part.toml -o A.mtx          also writes the right-hand side, A_b.mtx
  wgfem export part.toml -o system.petsc   the matrix, then the right-hand side")]
    Export(Export),
    /// Show what a Gmsh file or a problem's mesh holds
    #[command(after_help = "Examples:\n  wgfem mesh part.msh\n  wgfem mesh part.toml --refine 2")]
    Mesh {
        /// A Gmsh file or a problem file
        file: PathBuf,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// List the built-in examples, or write one into the current folder
    #[command(after_help = "Examples:\n  wgfem init\n  wgfem init eddy-currents")]
    Init {
        /// The example to write
        example: Option<String>,
    },
    /// List the GPU adapters
    Devices,
    /// Time whole runs on each device, and the kernels' share of its memory bandwidth
    Bench {
        /// Nodes of the test mesh [default: a million, or 50,000 on a software adapter]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1000..))]
        nodes: Option<u32>,
        /// Measure only the CPU, or only the adapters
        #[arg(long, value_parser = ["cpu", "gpu"])]
        device: Option<String>,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  wgfem completions bash > ~/.local/share/bash-completion/completions/wgfem")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Solve {
    /// The problem file
    pub problem: PathBuf,
    /// Write .vtu, .pvd, .csv, .png, .svg or .html; may repeat
    #[arg(short, long, value_name = "FILE")]
    pub output: Vec<PathBuf>,
    /// Solve for each value of a key; -o then takes a table (.csv, .json) or a plot of the results; may repeat
    #[arg(long, value_name = "KEY=V1,V2")]
    pub sweep: Vec<String>,
    /// Give every figure an error bar, however large the job is
    #[arg(long, conflicts_with = "no_check")]
    pub check: bool,
    /// Give no error bars, even for a small job
    #[arg(long, conflicts_with = "accuracy")]
    pub no_check: bool,
    /// Refine until the error bars are within this share of their figures, such as 0.1%
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true)]
    pub accuracy: Option<String>,
    /// Solve again on the plain CPU reference, and compare
    #[arg(long)]
    pub verify: bool,
    #[command(flatten)]
    pub overrides: Overrides,
}

impl Solve {
    /// Its overrides, with the flags on accuracy among them.
    pub fn all_overrides(&self) -> Overrides {
        let mut overrides = self.overrides.clone();
        if self.check || self.no_check {
            overrides.set.push(format!("accuracy.check={}", self.check));
        }
        overrides.set.extend(self.accuracy.iter().map(|share| format!("accuracy.tolerance={share}")));
        overrides
    }
}

#[derive(Args)]
pub struct Compare {
    /// A problem file or a Matrix Market matrix
    pub input: PathBuf,
    /// A matrix's right-hand side [default: A times a vector of ones]
    pub rhs: Option<PathBuf>,
    /// Write .csv, .json, .png, .svg or .html; may repeat
    #[arg(short, long, value_name = "FILE")]
    pub output: Vec<PathBuf>,
    /// Repeat for each value of a key; several sweeps give every combination
    #[arg(long, value_name = "KEY=V1,V2")]
    pub sweep: Vec<String>,
    /// Seconds allowed to each contender
    #[arg(long, value_name = "SECONDS", default_value_t = 120.0)]
    pub timeout: f64,
    /// Add the plain CPU reference as a contender
    #[arg(long)]
    pub verify: bool,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Refined {
    Space,
    Time,
    Both,
}

#[derive(Args)]
pub struct Converge {
    /// The problem file
    pub problem: PathBuf,
    /// Meshes to solve on, each refined once more than the last
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(2..=30))]
    pub levels: u8,
    /// What is halved from level to level [default: both if there is a [time], else space]
    #[arg(long = "in", value_name = "WHAT")]
    pub refined: Option<Refined>,
    /// Write .csv, .json, .png, .svg or .html; may repeat
    #[arg(short, long, value_name = "FILE")]
    pub output: Vec<PathBuf>,
    /// Solve each level again on the plain CPU reference, and compare
    #[arg(long)]
    pub verify: bool,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(Args)]
pub struct Linsolve {
    /// The matrix
    pub matrix: PathBuf,
    /// The right-hand side, of one column or several [default: A times a vector of ones]
    pub rhs: Option<PathBuf>,
    /// Write the solution as .mtx
    #[arg(short, long, value_name = "FILE")]
    pub output: Vec<PathBuf>,
    /// Solve again on the plain CPU reference, and compare
    #[arg(long)]
    pub verify: bool,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(Args)]
pub struct Export {
    /// The problem file
    pub problem: PathBuf,
    /// .mtx for Matrix Market; .petsc, .bin or .dat for PETSc; may repeat
    #[arg(short, long, value_name = "FILE", required = true)]
    pub output: Vec<PathBuf>,
    #[command(flatten)]
    pub overrides: Overrides,
}

/// `--set`, and the short forms of the keys that are set most.
#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Overrides of the problem file")]
pub struct Overrides {
    /// Set any key, as in solver.restart=50 or boundary.0.dirichlet=20; may repeat
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// solver.method
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = OneOf::new(Method::NAMES))]
    pub solver: Vec<String>,
    /// solver.preconditioner
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = OneOf::new(Preconditioner::NAMES))]
    pub preconditioner: Vec<String>,
    /// solver.device
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = OneOf::new(Device::NAMES))]
    pub device: Vec<String>,
    /// solver.precision
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = OneOf::new(Precision::NAMES))]
    pub precision: Vec<String>,
    /// solver.tolerance: the true |b - Ax| / |b| to reach
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    pub tolerance: Option<String>,
    /// solver.max_iterations
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub max_iterations: Option<String>,
    /// mesh.refine: times that every cell is halved
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    pub refine: Option<String>,
    /// equation.manufactured: derive the source and the boundary data from `exact`
    #[arg(long)]
    pub manufacture: bool,
}

pub fn key_and_value<'a>(flag: &str, text: &'a str) -> Result<(&'a str, &'a str)> {
    let key = split_outside_brackets(text, '=')[0];
    match text[key.len()..].strip_prefix('=') {
        Some(value) => Ok((key.trim(), value)),
        None => refuse!("{flag} {text}: there is no value; write KEY=VALUE, as in solver.tolerance=1e-10"),
    }
}

impl Overrides {
    /// Each short form's flag, key and values.
    fn short_forms(&self) -> [(&'static str, &'static str, &[String]); 7] {
        [
            ("--solver", "solver.method", &self.solver),
            ("--preconditioner", "solver.preconditioner", &self.preconditioner),
            ("--device", "solver.device", &self.device),
            ("--precision", "solver.precision", &self.precision),
            ("--tolerance", "solver.tolerance", self.tolerance.as_slice()),
            ("--max-iterations", "solver.max_iterations", self.max_iterations.as_slice()),
            ("--refine", "mesh.refine", self.refine.as_slice()),
        ]
    }

    /// The keys that are set, each after the flag that sets it.
    pub fn keys(&self) -> Result<Vec<(&'static str, &str)>> {
        let mut keys = Vec::from_iter(self.manufacture.then_some(("--manufacture", "equation.manufactured")));
        for setting in &self.set {
            keys.push(("--set", key_and_value("--set", setting)?.0));
        }
        keys.extend(self.short_forms().iter().filter(|form| !form.2.is_empty()).map(|&(flag, key, _)| (flag, key)));
        Ok(keys)
    }

    pub fn apply(&self, document: &mut Document) -> Result<()> {
        for setting in &self.set {
            let (key, value) = key_and_value("--set", setting)?;
            document.set(key, value)?;
        }
        for (_, key, values) in self.short_forms() {
            match values {
                [] => {}
                [value] => document.set(key, value)?,
                _ => refuse!("{key} is given as {}; give one, or run several with `wgfem compare`", values.join(", ")),
            }
        }
        if self.manufacture { document.set("equation.manufactured", "true") } else { Ok(()) }
    }

    pub fn open(&self, path: &std::path::Path) -> Result<Document> {
        let mut document = Document::open(path)?;
        self.apply(&mut document)?;
        Ok(document)
    }

    /// The overrides alone, for an input that has no problem file.
    pub fn alone(&self) -> Result<Document> {
        let mut document = Document::parse("", "the command line")?;
        self.apply(&mut document)?;
        Ok(document)
    }
}
