//! The methods and preconditioners. Each is set up for one matrix, and is then a [`corrector::Corrector`].

pub mod corrector;
pub mod direct;
pub mod krylov;
pub mod monitor;
pub mod multigrid;
mod operator;
mod precondition;
pub mod relaxation;
pub mod remedies;
mod scaling;
