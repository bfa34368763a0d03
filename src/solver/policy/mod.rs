//! Everything that is a choice: which method runs, what follows if it fails, how long a set-up is kept, and when the work
//! moves to a GPU. The numbers behind those choices are all in `thresholds`.

mod age;
mod attempts;
mod costs;
mod driver;
mod failure;
mod gpu_trial;
mod thresholds;

pub use attempts::fitting_methods;
pub use driver::Solver;
#[cfg(test)]
pub use driver::tests::devices as testing;
pub use gpu_trial::{ExpectedWork, warm_up_gpu};
