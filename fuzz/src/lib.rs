//! The parsers, compiled from their own sources. They are private to wgfem, and this spares building wgpu and faer.
#![allow(dead_code, unused_imports, unused_macros)]

#[path = "../../src/disjoint.rs"]
mod disjoint;
#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/lazy.rs"]
mod lazy;
#[path = "../../src/parallel.rs"]
mod parallel;
#[path = "../../src/limits/mod.rs"]
mod limits;
#[path = "../../src/ragged.rs"]
mod ragged;
#[path = "../../src/simd.rs"]
mod simd;
#[path = "../../src/formula/mod.rs"]
mod formula;
#[path = "../../src/mesh/mod.rs"]
mod mesh;
#[path = "../../src/sparse/mod.rs"]
mod sparse;
#[path = "../../src/text/mod.rs"]
mod text;
#[path = "../../src/problem/document.rs"]
mod document;
#[path = "../../src/problem/lenient.rs"]
mod lenient;

use error::Result;

pub fn read_gmsh(bytes: &[u8]) -> Result<()> {
    let mesh = mesh::gmsh::parse(bytes.to_vec(), "f", Default::default())?;
    mesh::locate::Locator::new(&mesh).locate(&mesh, mesh.centre(0));
    mesh::refine::refine(mesh, 1).map(drop)
}

pub fn read_market(bytes: &[u8]) -> Result<()> {
    let text = text::decode(bytes);
    let _ = sparse::market::Entries::parse(&text, "f")?.into_columns(3, sparse::NumberKind::Complex);
    sparse::market::Entries::parse(&text, "f")?.into_matrix().map(drop)
}

pub fn read_formula(bytes: &[u8]) -> Result<()> {
    let mut scope = formula::Scope::default();
    let x = formula::Symbol::number("x").at(0);
    scope.values.insert("x".into(), x.into());
    scope.parse(&text::decode(bytes))?.derivative(x).derivative(x).evaluate(1, |_, _| 0.5);
    Ok(())
}

pub fn read_table(bytes: &[u8]) -> Result<()> {
    let sheet = text::csv::Sheet::parse(&text::decode(bytes), "f")?;
    sheet.filled_columns();
    let points = sheet.column(0)?.into_iter().zip(sheet.column(1)?).map(Into::into).collect();
    formula::Spline::new(points)?.evaluate(0.5, 0);
    Ok(())
}

pub fn read_document(bytes: &[u8]) -> Result<()> {
    let text = text::decode(bytes);
    let (key, value) = text.lines().next().and_then(|line| line.split_once('=')).unwrap_or_default();
    document::Node::parse(&text, "f")?.set(key, value, document::BY_FLAG)
}
