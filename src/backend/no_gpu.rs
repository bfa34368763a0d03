//! In place of `gpu` without its feature: a machine that has no adapter. Its types cannot be made.

use super::Float;
use super::cpu::Cpu;
use crate::error::{Error, Result};
use crate::sparse::NumberKind;
use std::sync::Arc;

pub use super::usage::GpuUsage;

const ABSENT: &str = "this wgfem was built without its feature `gpu`";

pub enum SharedVector {}

pub enum Gpu {}

impl Gpu {
    /// Any back end serves as the type of the one that is never made.
    #[expect(clippy::new_ret_no_self)]
    pub fn new(_: Arc<device::Context>, _: NumberKind, _: Float, _registers: usize, _longest: usize) -> Result<Cpu> {
        Err(Error::no_gpu(ABSENT))
    }
}

pub mod device {
    use super::{ABSENT, Arc, Error, Result};
    use crate::backend::usage::AdapterInfo;

    pub struct Adapter {
        pub info: AdapterInfo,
    }

    pub fn adapters() -> Vec<Adapter> {
        Vec::new()
    }

    pub fn chosen_adapter() -> Result<&'static Adapter> {
        Err(Error::no_gpu(ABSENT))
    }

    pub struct Context {
        pub info: AdapterInfo,
    }

    impl Context {
        pub fn shared() -> Result<Arc<Self>> {
            Err(Error::no_gpu(ABSENT))
        }

        pub fn open(_: &Adapter) -> Result<Arc<Self>> {
            Self::shared()
        }

        pub fn while_shared<T>(_: &Arc<Self>, work: impl FnOnce() -> T) -> T {
            work()
        }
    }
}

pub mod warmup {
    pub use crate::backend::usage::{NO_HARDWARE, Needs};

    pub struct Warmup;

    pub fn begin(_: Needs) -> Warmup {
        Warmup
    }

    pub fn suitability() -> Option<Result<(), String>> {
        Some(Err(NO_HARDWARE.to_owned()))
    }
}
