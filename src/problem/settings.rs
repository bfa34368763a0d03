//! The sections that say how to solve: `[solver]`, `[nonlinear]` and `[time]`.

use super::document::Node;
use super::reader::{Reader, optional};
use super::scope::{Allowed, SectionContext};
use crate::analysis::{NonlinearOptions, TimeOptions, TimeScheme};
use crate::error::{Error, Result};
use crate::formula::Coefficient;
use crate::limits::{MAX_COUNT, MAX_TIME_STEPS};
use crate::solver::SolverOptions;

fn named<T: std::str::FromStr<Err = Error>>(node: &Node) -> Result<T> {
    node.text()?.parse().map_err(|error: Error| error.at(&node.origin))
}

impl Reader<'_> {
    pub fn solver(&self) -> Result<SolverOptions> {
        let mut options = SolverOptions::default();
        for (key, node) in self.root.get("solver").map_or(&[][..], Node::entries) {
            match key.as_str() {
                "method" => options.method = named(node)?,
                "preconditioner" => options.preconditioner = named(node)?,
                "device" => options.device = named(node)?,
                "precision" => options.precision = named(node)?,
                "tolerance" => options.tolerance = self.number(node)?,
                "relaxation" => options.relaxation = self.number(node)?,
                "restart" => options.restart = self.whole(node, 1..=MAX_COUNT)?,
                _ => options.max_iterations = self.whole(node, 1..=MAX_COUNT)?,
            }
            if let Some((_, fault)) = options.fault() {
                return Err(node.fault(format_args!("it {fault}")));
            }
        }
        Ok(options)
    }

    /// A relative tolerance on an error.
    pub fn share(&self, node: &Node) -> Result<f64> {
        Some(self.number(node)?)
            .filter(|share| (1e-12..1.0).contains(share))
            .ok_or_else(|| node.fault("it is a share of the solution, and must be from 1e-12 to below 1"))
    }

    fn starting_value(&self, node: Option<&Node>, context: SectionContext) -> Result<Coefficient> {
        Ok(optional(node, |node| node.formula(&self.scope(context, Allowed::DATA)?))?.unwrap_or_default())
    }

    pub fn nonlinear(&self, context: SectionContext) -> Result<NonlinearOptions> {
        let key = |key: &str| self.root.at("nonlinear", key);
        let below = |node: &Node, limit: f64| {
            Some(self.positive(node)?)
                .filter(|&value| value < limit)
                .ok_or_else(|| node.fault(format_args!("it must be below {limit}")))
        };
        Ok(NonlinearOptions {
            newton: optional(key("method"), |node| node.choice(&[("newton", true), ("picard", false)]))?
                .unwrap_or(true),
            relaxation: optional(key("relaxation").filter(|node| !matches!(node.text(), Ok("auto"))), |node| {
                below(node, 2.0)
            })?,
            initial: optional(key("initial"), |node| self.starting_value(Some(node), context))?,
            tolerance: optional(key("tolerance"), |node| below(node, 1.0))?.unwrap_or(1e-8),
            max_iterations: optional(key("max_iterations"), |node| self.whole(node, 1..=MAX_COUNT))?.unwrap_or(200),
        })
    }

    pub fn time(&self, section: &Node, context: SectionContext, has_chi: bool) -> Result<TimeOptions> {
        let grid = self.axis(section, "steps", self.refinements(section)?)?;
        if grid.cells() > MAX_TIME_STEPS as f64 {
            return Err(section.fault(format_args!(
                "{:e} steps are past the limit of {:e}; use fewer",
                grid.cells(),
                MAX_TIME_STEPS as f64
            )));
        }
        grid.check()?;
        let initial = [
            self.starting_value(section.get("initial"), context)?,
            self.starting_value(section.get("initial_rate"), context)?,
        ];
        if !has_chi && !initial[1].expr.is_zero() {
            return Err(section
                .require("initial_rate", "")?
                .fault("without `chi` the equation decides the rate; remove this, or set `chi`"));
        }
        let tolerance = optional(section.get("tolerance"), |node| self.share(node))?;
        let usual = if has_chi { TimeScheme::Newmark } else { TimeScheme::BackwardEuler };
        // Each `refine` halves a step of second order.
        let tolerance = tolerance.map(|tolerance| tolerance / 8f64.powi(grid.refine as i32));
        Ok(TimeOptions {
            tolerance,
            grid,
            scheme: optional(section.get("scheme"), |node| node.choice(&TimeScheme::NAMED))?.unwrap_or(usual),
            initial,
        })
    }
}
