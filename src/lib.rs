#![allow(dead_code, unused_imports)]
mod backend;
mod error;
mod formula;
mod limits;
mod mesh;
mod progress;
mod ragged;
mod simd;
mod solver;
mod sparse;
mod text;
pub use error::{Error, ErrorKind, Result};
