//! Output files: checked before long work, written whole or not at all, and never in place of an input.

use super::interrupt::{self, SignalGuard};
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::text::suggest;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

pub fn unwritable(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| {
        // The temporary file's name would only confuse.
        let cause = error.to_string().split(" at path ").next().unwrap_or_default().to_owned();
        Error::new(
            ErrorKind::Output,
            format!(
                "{}: cannot be written: {cause}; check that its folder exists, is writable and has room",
                path.display()
            ),
        )
    }
}

/// Where a write lands: a link's target, so that the link survives.
fn resolved(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn temporary_beside(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(
        std::fs::metadata(path).map_or(std::os::unix::fs::PermissionsExt::from_mode(0o666), |old| old.permissions()),
    );
    builder
        .prefix(".wgfem-")
        .tempfile_in(path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")))
}

/// The extension in lower case, which must be one of `known`.
pub fn extension(path: &Path, known: &[&'static str]) -> Result<&'static str> {
    let given = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    match known.iter().find(|&&known| known == given) {
        Some(&("png" | "svg" | "html")) if !cfg!(feature = "pictures") => {
            refuse!("{}: this wgfem was built without its feature `pictures`; write .vtu or .csv", path.display())
        }
        Some(known) => Ok(known),
        None => refuse!(
            "{}: the extension picks the format, and `{given}` is not one that this writes; {}",
            path.display(),
            suggest(&given, known)
        ),
    }
}

pub fn check_writable(path: &Path, inputs: &[PathBuf]) -> Result<()> {
    let target = resolved(path);
    if inputs.iter().any(|input| resolved(input) == target) {
        refuse!("{}: this is one of the inputs, and is never replaced; choose another name", path.display());
    }
    let _guard = SignalGuard::new();
    let obstacle = match std::fs::metadata(&target) {
        Ok(old) if !old.is_file() => Err(io::Error::other("it is not a plain file")),
        Ok(old) if old.permissions().readonly() => Err(io::Error::other("it is read-only")),
        _ => temporary_beside(&target).map(drop),
    };
    obstacle.map_err(unwritable(path))
}

/// Checks each path's format, and that it can be written.
pub fn check_all(paths: &[PathBuf], known: &[&'static str], inputs: &[PathBuf]) -> Result<()> {
    paths.iter().try_for_each(|path| extension(path, known).and_then(|_| check_writable(path, inputs)))
}

/// A temporary file that refuses further writes once the user has interrupted.
struct InterruptibleFile(tempfile::NamedTempFile);

impl Write for InterruptibleFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if interrupt::has_arrived() { Err(io::Error::other("interrupted")) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Writes to a temporary file in the same folder, then renames it.
pub fn write(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    write_and_rename(&resolved(path), Box::new(fill)).map_err(unwritable(path))
}

type Fill<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

/// It takes a boxed closure so that it is compiled once, and not for each kind of file.
fn write_and_rename(target: &Path, fill: Fill) -> io::Result<()> {
    let _guard = SignalGuard::new();
    let mut out = BufWriter::with_capacity(1 << 16, InterruptibleFile(temporary_beside(target)?));
    fill(&mut out)?;
    let InterruptibleFile(temporary) = out.into_inner().map_err(io::IntoInnerError::into_error)?;
    temporary.persist(target).map_err(|failure| failure.error)?;
    Ok(())
}

pub fn write_bytes(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    write(path, |out| out.write_all(bytes.as_ref()))
}
