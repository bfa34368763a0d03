//! What a user can ask of the linear solver.

use super::deadline::Deadline;
use crate::error::{Error, Result, refuse};
use crate::limits::MAX_RESTART;
use crate::text::{excerpt, suggest};

/// Defines an enum of named choices, with parsing, printing and JSON from the one list.
macro_rules! choices {
    ($(#[$about:meta])* $name:ident, $what:literal { $($(#[$doc:meta])* $variant:ident = $text:literal),* $(,)? }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$doc])* #[serde(rename = $text)] $variant),*
        }

        impl $name {
            pub(crate) const NAMES: &'static [&'static str] = &[$($text),*];
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(Self::NAMES[*self as usize])
            }
        }

        impl std::str::FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                match text {
                    $($text => Ok(Self::$variant),)*
                    _ => refuse!("unknown {} `{}`; {}", $what, excerpt(text), suggest(text, Self::NAMES)),
                }
            }
        }
    };
}

choices! {
    /// A method for linear systems.
    Method, "solver" {
        /// Chosen from the system, with fall-backs as far as `Direct`.
        #[default]
        Auto = "auto",
        /// Conjugate gradients, for symmetric positive definite systems.
        Cg = "cg",
        /// The locally optimal scheme.
        Los = "los",
        /// Biconjugate gradients.
        Bicg = "bicg",
        /// Stabilised biconjugate gradients.
        Bicgstab = "bicgstab",
        /// Restarted flexible GMRES.
        Gmres = "gmres",
        /// Conjugate orthogonal conjugate gradients, for complex symmetric systems.
        Cocg = "cocg",
        /// Line-by-line successive over-relaxation.
        BlockRelaxation = "block-relaxation",
        /// Multifrontal sparse LDLT or LU.
        Direct = "direct",
        /// LU in profile (skyline) storage, without pivoting.
        ProfileLu = "profile-lu",
        /// Cholesky in profile storage.
        ProfileLlt = "profile-llt",
        /// Band LU with partial pivoting.
        BandLu = "band-lu",
        /// The tridiagonal algorithm.
        Thomas = "thomas",
    }
}

choices! {
    /// A preconditioner for the Krylov methods.
    Preconditioner, "preconditioner" {
        /// Chosen from the system.
        #[default]
        Auto = "auto",
        /// No preconditioner.
        None = "none",
        /// The diagonal.
        Jacobi = "jacobi",
        /// Incomplete LU without fill, on the CPU.
        Ilu = "ilu",
        /// Incomplete Cholesky (LDLT) without fill, on the CPU.
        Ic = "ic",
        /// One cycle of smoothed-aggregation multigrid.
        Amg = "amg",
    }
}

choices! {
    /// Where the iteration runs.
    Device, "device" {
        /// A hardware GPU where that should pay, otherwise the CPU.
        #[default]
        Auto = "auto",
        /// The WGSL kernels on the best adapter, a software one included.
        Gpu = "gpu",
        /// Threads and SIMD.
        Cpu = "cpu",
        /// Plain serial f64.
        Reference = "reference",
    }
}

choices! {
    /// The precision of the Krylov iteration. The tolerance holds in f64 under either.
    Precision, "precision" {
        /// `Mixed` on a GPU, moving to `F64` if that stalls; `F64` on the CPU.
        #[default]
        Auto = "auto",
        /// f64 kernels.
        F64 = "f64",
        /// f32 kernels, corrected in f64.
        Mixed = "mixed",
    }
}

impl Method {
    /// Whether it takes a preconditioner and runs on every back end.
    pub(crate) fn is_krylov(self) -> bool {
        matches!(self, Self::Cg | Self::Los | Self::Bicg | Self::Bicgstab | Self::Gmres | Self::Cocg)
    }

    pub(crate) fn is_direct(self) -> bool {
        !self.is_krylov() && !matches!(self, Self::Auto | Self::BlockRelaxation)
    }
}

/// A method with its preconditioner, device and precision, none of which is `Auto`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Configuration {
    pub method: Method,
    pub preconditioner: Preconditioner,
    pub device: Device,
    pub precision: Precision,
}

impl std::fmt::Display for Configuration {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}", self.method)?;
        if self.method.is_krylov() {
            write!(formatter, " + {} ({}, {})", self.preconditioner, self.device, self.precision)?;
        }
        Ok(())
    }
}

/// The `[solver]` section of a problem file. Start from the default and set what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SolverOptions {
    /// The method.
    pub method: Method,
    /// The preconditioner of a Krylov method.
    pub preconditioner: Preconditioner,
    /// Where a Krylov method runs.
    pub device: Device,
    /// The precision of a Krylov method.
    pub precision: Precision,
    /// The largest true `|b - Ax| / |b|` that counts as converged.
    pub tolerance: f64,
    /// The most iterations in one solve.
    pub max_iterations: usize,
    /// GMRES's steps between restarts.
    pub restart: usize,
    /// Block relaxation's factor, between 0 and 2.
    pub relaxation: f64,
    pub(crate) deadline: Deadline,
}

impl Default for SolverOptions {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            preconditioner: Preconditioner::Auto,
            device: Device::Auto,
            precision: Precision::Auto,
            tolerance: 1e-8,
            max_iterations: 10_000,
            restart: 30,
            relaxation: 1.0,
            deadline: Deadline::NEVER,
        }
    }
}

impl SolverOptions {
    /// The first setting that is out of range: its key, and what it should be.
    pub(crate) fn fault(&self) -> Option<(&'static str, String)> {
        let rules = [
            ("tolerance", self.tolerance > 0.0 && self.tolerance < 1.0, "between 0 and 1, such as 1e-8".to_owned()),
            ("max_iterations", self.max_iterations > 0, "at least 1".to_owned()),
            ("restart", (1..=MAX_RESTART).contains(&self.restart), format!("from 1 to the limit of {MAX_RESTART}")),
            ("relaxation", self.relaxation > 0.0 && self.relaxation < 2.0, "between 0 and 2".to_owned()),
        ];
        rules.into_iter().find(|rule| !rule.1).map(|(key, _, range)| (key, format!("must be {range}")))
    }

    /// The settings that `--verify` solves with: the same tolerance, on the plain reference.
    pub(crate) fn for_verification(&self) -> Self {
        Self {
            device: Device::Reference,
            tolerance: self.tolerance,
            max_iterations: self.max_iterations.max(10_000),
            ..Self::default()
        }
    }
}
