//! One self-contained HTML page: tables, pictures and the problem. It loads nothing.

use super::Description;
use super::picture::{Panel, to_svg};
use super::summary::Summary;
use super::table::escape;

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;color:#1c2128;max-width:1340px;margin:2em auto;padding:0 1em}\
h1{font-size:1.6em}h2{font-size:1.15em;margin-top:1.8em}.wide{overflow-x:auto}\
table{border-collapse:collapse;margin:.6em 0 1.2em}th,td{padding:.2em .7em;text-align:left;border-bottom:1px solid #dde1e6}\
th{background:#f3f5f7}.number{text-align:right;white-space:nowrap;font-variant-numeric:tabular-nums}\
body>svg{max-width:100%;height:auto;vertical-align:top}pre{background:#f3f5f7;padding:1em;overflow-x:auto}\
.controls label,.controls button{margin-right:.7em;white-space:nowrap}#position{width:24em;vertical-align:middle}\
canvas{max-width:100%;outline:1px solid #dde1e6;cursor:grab;touch-action:none}";
/// With this content security policy, the browser itself ensures that the page loads nothing.
const POLICY: &str = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

/// `viewer` is HTML, and may be empty.
pub fn render(summary: &Summary, panels: &[Panel], viewer: &str, problem: Option<&Description>) -> String {
    let title = escape(&summary.title);
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\"><title>{title}</title><style>{STYLE}</style></head><body>\n<h1>{title}</h1>\n"
    );
    page.extend(panels.iter().map(|panel| to_svg("", std::slice::from_ref(panel))));
    page.push_str(viewer);
    page.push_str("<h2>Results</h2>\n");
    page.extend(summary.tables.iter().map(|table| table.to_html()));
    page.extend(summary.notes.iter().map(|note| format!("<p>Note: {}</p>\n", escape(note))));
    if let Some(problem) = problem {
        let lines: Vec<String> = problem.text.lines().map(escape).collect();
        page += &format!("<h2>Problem</h2>\n<pre>{}</pre>\n", lines.join("\n"));
        page.extend(problem.overrides.iter().map(|set| format!("<p>With <code>--set {}</code></p>\n", escape(set))));
    }
    page + &format!("<p><small>wgfem {}</small></p>\n</body></html>\n", env!("CARGO_PKG_VERSION"))
}
