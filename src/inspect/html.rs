//! A report as one page that needs nothing else: no script, and pictures and plots inline.

use super::finding::{Findings, Severity};
use super::probe::Measured;
use super::series::Plot;
use crate::text::escape_html as escape;
use base64::prelude::{BASE64_STANDARD, Engine};

const STYLE: &str = "
body{font:15px/1.45 system-ui,sans-serif;margin:0 auto;padding:20px;max-width:1200px;color:#1c2330;background:#f5f6f8}
h1{font-size:22px;margin:0 0 12px;overflow-wrap:anywhere}h2{font-size:17px;margin:0 0 8px}
section{background:#fff;border:1px solid #d9dde4;border-radius:8px;padding:14px;margin:14px 0}
.badge{display:inline-block;padding:3px 10px;margin:2px 6px 2px 0;border-radius:12px;color:#fff;background:#566173}
.error{background:#b3261e}.warning{background:#945c00}.good{background:#1d7440}
table{border-collapse:collapse}td,th{text-align:left;vertical-align:top;padding:2px 14px 2px 0;overflow-wrap:break-word}
th,small{color:#566173;font-weight:500}.row{display:flex;flex-wrap:wrap;gap:14px;align-items:flex-start}
figure{margin:8px 0 0}figcaption{font-size:13px}img{width:240px;image-rendering:pixelated}svg text{font-size:11px;fill:#566173}";
const WIDTH: f32 = 300.0;
const HEIGHT: f32 = 90.0;

fn badge(class: &str, text: &str) -> String {
    format!("<span class=\"badge {class}\">{}</span>", escape(text))
}

fn figure(plot: &Plot) -> String {
    let points = &plot.series.points;
    let values =
        points.iter().flat_map(|point| [point.1, point.2]).chain(plot.limits.iter().map(|limit| limit.1 as f32));
    let (least, most) = values.fold((0f32, f32::MIN), |(least, most), value| (least.min(value), most.max(value)));
    let (most, end) =
        (if most > least { most } else { least + 1.0 }, points.iter().fold(1e-9f32, |end, point| end.max(point.0)));
    let y = |value: f32| HEIGHT - (value - least) / (most - least) * HEIGHT;
    let outline =
        points.iter().map(|point| (point.0, point.2)).chain(points.iter().rev().map(|point| (point.0, point.1)));
    let outline: String =
        outline.map(|(x, value)| format!("{:.1},{:.1} ", x.max(0.0) / end * WIDTH, y(value))).collect();
    let line = |&(name, value): &(&str, f64)| {
        let at = y(value as f32);
        format!(
            "<path d=\"M0 {at:.1}H{WIDTH}\" stroke=\"#b3261e\" stroke-dasharray=\"4 3\"/>\
             <text x=\"{WIDTH}\" y=\"{:.1}\" text-anchor=\"end\">{}</text>",
            at - 3.0,
            escape(name)
        )
    };
    let label = |value: f32| {
        format!(
            "{}",
            (value * if value.abs() < 100.0 { 100.0 } else { 1.0 }).round()
                / if value.abs() < 100.0 { 100.0 } else { 1.0 }
                + 0.0
        )
    };
    format!(
        "<figure><figcaption>{title}</figcaption>\
         <svg role=\"img\" aria-label=\"{title}\" width=\"364\" height=\"124\" viewBox=\"-56 -14 364 124\">\
         <path d=\"M0 0V{HEIGHT}H{WIDTH}\" fill=\"none\" stroke=\"#aab1bd\"/>\
         <polygon points=\"{outline}\" fill=\"#8fb4ea\" stroke=\"#1f5fbf\" stroke-width=\"1.5\" stroke-linejoin=\"round\"/>{}\
         <g text-anchor=\"end\"><text x=\"-5\" y=\"4\">{}</text><text x=\"-5\" y=\"{HEIGHT}\">{}</text>\
         <text x=\"{WIDTH}\" y=\"105\">{} s</text></g></svg></figure>",
        plot.limits.iter().map(line).collect::<String>(),
        label(most),
        label(least),
        label(end),
        title = escape(&plot.title),
    )
}

fn section(title: &str, measured: &Measured) -> String {
    let picture =
        |png| format!("<img alt=\"The first picture\" src=\"data:image/png;base64,{}\">", BASE64_STANDARD.encode(png));
    let row =
        |(heading, text): &(&str, String)| format!("<tr><th>{}</th><td>{}</td></tr>", escape(heading), escape(text));
    format!(
        "<section><h2>{}</h2><div class=\"row\">{}<table>{}</table></div><div class=\"row\">{}</div></section>\n",
        escape(title),
        measured.thumbnail.iter().map(picture).collect::<String>(),
        measured.lines.iter().map(row).collect::<String>(),
        measured.plots.iter().filter(|plot| !plot.series.points.is_empty()).map(figure).collect::<String>(),
    )
}

/// `place` is what a finding's place counts.
pub fn page(name: &str, findings: &Findings, place: &str, sections: &[(String, &Measured)]) -> String {
    let tally = |severity: Severity| {
        let count = findings.0.iter().filter(|finding| finding.code.severity == severity).count() as u64;
        badge(if count == 0 { "good" } else { severity.name() }, &crate::user_notes::count(count, severity.name()))
    };
    let mut verdicts = tally(Severity::Error) + &tally(Severity::Warning);
    for (title, verdict) in sections.iter().filter_map(|(title, measured)| Some((title, measured.verdict?))) {
        let class = ["good", "good", "good", "error", ""][verdict as usize];
        verdicts +=
            &badge(class, &format!("{}: ST 2110-21 {}", title.split(' ').next().unwrap_or_default(), verdict.name()));
    }
    let mut rows = String::new();
    for finding in &findings.0 {
        let (code, repeats) =
            (finding.code, if finding.count > 1 { format!(" ({} times)", finding.count) } else { String::new() });
        rows += &format!(
            "<tr><td>{}</td><td>{}</td><td>{place} {}: {}{repeats}<br><small>{}</small></td></tr>",
            badge(code.severity.name(), code.severity.name()),
            code.name,
            finding.place,
            escape(&finding.message),
            escape(code.meaning)
        );
    }
    let findings =
        if rows.is_empty() { rows } else { format!("<section><h2>Findings</h2><table>{rows}</table></section>") };
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\
         <title>{name}</title><style>{STYLE}</style></head>\n<body><h1>{name}</h1>{verdicts}{findings}\n{}</body></html>\n",
        sections.iter().map(|(title, measured)| section(title, measured)).collect::<String>(),
        name = escape(name),
    )
}
