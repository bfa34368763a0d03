//! A file's bytes, unpacked if they are gzipped.

use crate::error::{Error, Result, refuse};
use crate::limits::{check_memory, show_bytes};
use flate2::read::MultiGzDecoder;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const GZIP_MARK: &[u8] = b"\x1f\x8b";
/// What a file's bytes and the data read from them take, for each byte.
const MEMORY_PER_BYTE: f64 = 3.0;
/// A pipe or a device has no length, and may have no end.
const MOST_FROM_PIPE: u64 = 1 << 30;

/// Reads a whole file, unless it is longer than `limit` or than memory allows.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let name = path.display().to_string();
    let unreadable = |error: io::Error| Error::input(format!("{name}: cannot be read: {error}; check the path"));
    let metadata = std::fs::metadata(path).map_err(unreadable)?;
    if metadata.is_dir() {
        refuse!("{name}: this is a folder; name a file in it");
    }
    let file = File::open(path).map_err(unreadable)?;
    let mut bytes = if metadata.is_file() && metadata.len() > 0 {
        check_size(&name, metadata.len(), limit)?;
        read_plain(file, metadata.len() as usize).map_err(unreadable)?
    } else {
        read_stream(file, &name, limit.min(MOST_FROM_PIPE), unreadable)?
    };
    if bytes.starts_with(GZIP_MARK) {
        let damaged = |error| Error::input(format!("{name}: cannot be unpacked: {error}; it is cut short or damaged"));
        bytes = read_stream(MultiGzDecoder::new(&bytes[..]), &name, limit, damaged)?;
    }
    let is_tar = bytes.get(257..).is_some_and(|rest| rest.starts_with(b"ustar\0") || rest.starts_with(b"ustar  \0"));
    if is_tar || bytes.starts_with(b"PK\x03\x04") {
        refuse!("{name}: this is an archive or a workbook; unpack it, or save the sheet as CSV, and name that file");
    }
    Ok(bytes)
}

/// The first bytes, or none if that fails. A pipe is left alone, since reading would empty it.
pub fn read_start(path: &Path) -> Vec<u8> {
    let start = |unpack: bool| {
        let file = File::open(path).ok()?;
        let mut bytes = Vec::new();
        let source: Box<dyn Read> = if unpack { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
        source.take(64).read_to_end(&mut bytes).ok().map(|_| bytes)
    };
    if path.is_file() { start(true).or_else(|| start(false)).unwrap_or_default() } else { Vec::new() }
}

fn check_size(name: &str, size: u64, limit: u64) -> Result<()> {
    if size > limit {
        refuse!("{name}: larger than the limit of {}; is it the right file?", show_bytes(limit as f64));
    }
    check_memory(MEMORY_PER_BYTE * size as f64, &format!("{name}: reading it"), "use a smaller file")
}

fn read_plain(mut file: File, size: usize) -> io::Result<Vec<u8>> {
    // Threads share the copying, and the first touch of the memory, which costs as much.
    #[cfg(unix)]
    if size > 4 << 20 {
        use rayon::prelude::*;
        use std::os::unix::fs::FileExt;
        let mut bytes = crate::ragged::zeros(size);
        let piece = 2 << 20;
        let pieces = bytes.par_chunks_mut(piece).enumerate();
        pieces.try_for_each(|(index, bytes)| file.read_exact_at(bytes, (index * piece) as u64))?;
        return Ok(bytes);
    }
    let mut bytes = Vec::with_capacity(size + 1);
    file.read_to_end(&mut bytes).map(|_| bytes)
}

/// Reads what has no known length, checking it each time that it has doubled.
fn read_stream(mut source: impl Read, name: &str, limit: u64, fault: impl Fn(io::Error) -> Error) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    loop {
        let size = bytes.len() as u64;
        check_size(name, size, limit)?;
        let wanted = size.max(1 << 16).min((limit - size).saturating_add(1));
        bytes.reserve_exact(wanted as usize);
        if (source.by_ref().take(wanted).read_to_end(&mut bytes).map_err(&fault)? as u64) < wanted {
            return Ok(bytes);
        }
    }
}
