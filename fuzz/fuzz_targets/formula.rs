#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| drop(wgfem_fuzz::read_formula(bytes)));
