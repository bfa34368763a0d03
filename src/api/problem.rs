//! A problem, and the ways to solve it.

use super::solution::{Files, OutputContext};
use super::{LinearSystem, Mesh, Solution, SparseMatrix, Step};
use crate::analysis::{self, Job, System};
use crate::error::{Error, ErrorKind, Result};
use crate::output::Outputs;
use crate::problem::{Document, Loaded};
use crate::solver::Stop;
use crate::threads;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

type Callback<'a> = &'a mut (dyn FnMut(Step) -> ControlFlow<()> + Send);

/// A problem file. Its keys are checked, and its mesh is read, when it is solved or assembled.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(super) document: Document,
    /// The files to write besides the problem's own. With `None`, no file is written at all.
    outputs: Option<Vec<PathBuf>>,
    stop: Stop,
}

impl Problem {
    fn new(document: Document) -> Self {
        Self { document, outputs: None, stop: Stop::default() }
    }

    /// Reads a problem file. Paths in it are relative to its folder.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Document::open(path.as_ref()).map(Self::new)
    }

    /// Takes a problem file's text. Paths in it are relative to the current folder.
    pub fn parse(text: &str) -> Result<Self> {
        Document::parse(text, "problem").map(Self::new)
    }

    /// Like [`Self::parse`], for text that a program has written: messages name its keys, and not its lines.
    pub fn parse_generated(text: &str) -> Result<Self> {
        Document::parse_generated(text, "problem").map(Self::new)
    }

    /// Sets a dotted key, in which a number picks an entry of a list. A value that is not TOML is a string.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        self.document.set_by_call(key, value).map(|()| self)
    }

    /// Puts a mesh in place of the file or grid of `[mesh]`, whose `scale`, `plane`, `coordinates` and `refine` hold.
    pub fn set_mesh(&mut self, mesh: &Mesh) -> &mut Self {
        self.document.given_mesh = Some(mesh.0.clone());
        self
    }

    /// Makes a solve write as the program does: the files that the problem names, and these, with series in time.
    pub fn set_outputs(&mut self, paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> &mut Self {
        self.outputs = Some(paths.into_iter().map(Into::into).collect());
        self
    }

    /// Lets another thread end a solve. One that is refining for `accuracy.tolerance` then gives its last answer.
    pub fn set_stop(&mut self, stop: &Stop) -> &mut Self {
        self.stop = stop.clone();
        self
    }

    /// Solves it. Nothing is written without [`Self::set_outputs`]; [`Solution::write`] writes afterwards.
    pub fn solve(&self) -> Result<Solution> {
        threads::run(|| self.run(None).or_else(|error| self.stop.overrule(Err(error))))
    }

    /// Solves it, and calls `callback` at the start of a transient run and after each of its steps. If the callback
    /// breaks, the solve fails with [`ErrorKind::Stopped`].
    ///
    /// The call is made on a worker thread. Each such solve has workers of its own, so a callback may block, wait for
    /// another solve's callback, or solve another problem.
    pub fn solve_with(&self, mut callback: impl FnMut(Step) -> ControlFlow<()> + Send) -> Result<Solution> {
        threads::run_on_own_pool(|| self.run(Some(&mut callback)).or_else(|error| self.stop.overrule(Err(error))))
    }

    /// Reads the problem. If `writes` is set, it also checks that the output files can be written.
    pub(super) fn load(&self, writes: bool) -> Result<(Job, OutputContext, Option<Files>)> {
        let Loaded { mut job, outputs, drawings, inputs, style } = self.document.load()?;
        job.settings.solver.deadline = self.stop.deadline();
        job.settings.solver.deadline.check()?;
        let mut files = None;
        if writes && let Some(more) = &self.outputs {
            let mut paths = [&outputs[..], more].concat();
            let drawn: Vec<PathBuf> = drawings.iter().map(|drawing| drawing.0.clone()).collect();
            let outputs = Outputs::open(&paths, &inputs, style, &job)?.with_drawings(drawings, &paths, &inputs)?;
            paths.extend(drawn);
            files = Some(Files { outputs, paths });
        }
        Ok((job, OutputContext { description: self.document.description().clone(), style, inputs }, files))
    }

    fn run(&self, mut callback: Option<Callback>) -> Result<Solution> {
        let (job, context, mut files) = self.load(true)?;
        let follows_steps = callback.is_some() || files.as_ref().is_some_and(|files| files.outputs.follows_steps());
        let mut observe = |step: &analysis::Step| {
            if let Some(files) = &mut files {
                files.outputs.add_step(step)?;
            }
            match callback.as_mut().map(|callback| callback(Step::new(step))) {
                Some(ControlFlow::Break(())) => Err(Error::new(ErrorKind::Stopped, "stopped by the callback")),
                _ => Ok(()),
            }
        };
        let keeps_last_answer = job.settings.accuracy.tolerance.is_some();
        let mut solved = job.prepare()?.solve(if follows_steps { Some(&mut observe) } else { None });
        if !keeps_last_answer {
            solved = self.stop.overrule(solved);
        }
        let mut solution = Solution::new(solved?, context);
        if let Some(files) = &files {
            solution.write_files(files)?;
        }
        Ok(solution)
    }

    /// The linear system of a steady or harmonic linear problem, over the unknowns that Dirichlet data leave free.
    pub fn assemble(&self) -> Result<LinearSystem> {
        let System { matrix, structure, rhs } = threads::run(|| self.document.load()?.job.prepare()?.system())?;
        Ok(LinearSystem { matrix: SparseMatrix { matrix, structure }, rhs })
    }
}
