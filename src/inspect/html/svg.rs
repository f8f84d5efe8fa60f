//! Draws a chart as inline SVG: axes, limits, the marks of findings, and readings that show under the pointer.

use super::axis::Axis;
use crate::measure::chart::{Chart, Data, Limit, Trace};
use crate::measure::finding::Severity;
use crate::measure::series::{Histogram, Point};
use maud::{Markup, html};

const WIDTH: f64 = 380.0;
const HEIGHT: f64 = 170.0;
/// The edges of the area inside the axes. Readings show above it.
const LEFT: f64 = 52.0;
const RIGHT: f64 = WIDTH - 12.0;
const TOP: f64 = 24.0;
const BOTTOM: f64 = HEIGHT - 22.0;

/// A plot is cut into so many columns, each with its own reading.
const READINGS: usize = 64;
const MOST_BARS: i64 = 48;
/// The first limit is always drawn in. Another would flatten the values if it were this many times larger.
const FARTHEST_LIMIT: f64 = 10.0;
/// As many as the style sheet has.
const COLOURS: usize = 8;

/// A finding, at its time.
pub struct Mark {
    pub seconds: f32,
    pub severity: Severity,
    pub text: String,
}

/// What the charts of a section share.
pub struct Backdrop {
    /// The length of the input.
    pub seconds: f32,
    pub marks: Vec<Mark>,
}

struct Axes {
    x: Axis,
    y: Axis,
}

pub fn figure(chart: &Chart, backdrop: &Backdrop) -> Markup {
    let (drawing, traces) = match &chart.data {
        Data::OverTime(traces) => (plot(chart, traces, "s", backdrop), &traces[..]),
        Data::Excerpt(traces) => {
            (plot(chart, traces, "ms", &Backdrop { seconds: 0.0, marks: Vec::new() }), &traces[..])
        }
        Data::Histogram(counts) => (histogram(chart, counts), &[][..]),
    };

    html! {
        figure {
            figcaption {
                (chart.title) " " span { "(" (chart.unit) ")" }
                @for (index, trace) in traces.iter().enumerate().filter(|(_, trace)| !trace.name.is_empty()) {
                    span class={ "key c" (index % COLOURS) } { (trace.name) }
                }
            }
            svg role="img" aria-label=(chart.title) viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } { (drawing) }
        }
    }
}

/// The range of some values, widened to take in the limits that are near enough.
fn range_with_limits(values: impl Iterator<Item = f64> + Clone, limits: &[Limit]) -> (f64, f64) {
    let mut least = values.clone().fold(f64::INFINITY, f64::min);
    let mut most = values.fold(f64::NEG_INFINITY, f64::max);

    let reach = limits.first().map_or(0.0, |first| first.value.abs().max(most) * FARTHEST_LIMIT);
    for limit in limits.iter().filter(|limit| limit.value.abs() <= reach) {
        least = least.min(limit.value).min(0.0);
        most = most.max(limit.value);
    }
    (least, most)
}

fn plot(chart: &Chart, traces: &[Trace], x_unit: &str, backdrop: &Backdrop) -> Markup {
    let points = traces.iter().flat_map(|trace| &trace.series.points);
    let end = points.clone().fold(backdrop.seconds, |end, point| end.max(point.x));
    let (least, most) =
        range_with_limits(points.flat_map(|point| [point.least, point.most]).map(f64::from), &chart.limits);
    let axes = Axes { x: Axis::exact(0.0, end.into(), LEFT, RIGHT), y: Axis::rounded(least, most, BOTTOM, TOP) };

    html! {
        (grid(&axes, &format!(" {x_unit}"), ""))
        @for (index, trace) in traces.iter().enumerate() {
            polygon class={ "trace c" (index % COLOURS) } points=(outline(&trace.series.points, &axes)) {}
        }
        @for (index, limit) in chart.limits.iter().enumerate().filter(|(_, limit)| axes.y.holds(limit.value)) {
            (level_limit(limit, index, &axes.y))
        }
        (readings(traces, &axes, x_unit, chart.unit))
        @for mark in &backdrop.marks {
            (finding_mark(mark, &axes.x))
        }
    }
}

/// Along the most values and back along the least, which is a line where the two are one.
fn outline(points: &[Point], axes: &Axes) -> String {
    let corner = |x: f32, y: f32| format!("{},{} ", axes.x.place(x.into()), axes.y.place(y.into()));
    let top = points.iter().map(|point| corner(point.x, point.most));
    let bottom = points.iter().rev().map(|point| corner(point.x, point.least));
    top.chain(bottom).collect()
}

fn grid(axes: &Axes, x_unit: &str, y_unit: &str) -> Markup {
    html! {
        @for tick in axes.y.ticks() {
            @let y = axes.y.place(tick);
            path.grid d={ "M" (LEFT) " " (y) "H" (RIGHT) } {}
            text.tick x=(LEFT - 6.0) y=(y + 4.0) text-anchor="end" { (axes.y.tick_label(tick)) (y_unit) }
        }
        @for tick in axes.x.ticks() {
            @let x = axes.x.place(tick);
            path.axis d={ "M" (x) " " (BOTTOM) "v4" } {}
            text.tick x=(x) y=(BOTTOM + 16.0) text-anchor="middle" { (axes.x.tick_label(tick)) (x_unit) }
        }
        path.axis d={ "M" (LEFT) " " (TOP) "V" (BOTTOM) "H" (RIGHT) } {}
    }
}

/// A limit across a plot. Names take turns at the two ends, since limits may lie close.
fn level_limit(limit: &Limit, index: usize, axis: &Axis) -> Markup {
    let y = axis.place(limit.value);
    let (x, anchor) = if index.is_multiple_of(2) { (RIGHT, "end") } else { (LEFT + 4.0, "start") };
    html! {
        g.limit {
            path d={ "M" (LEFT) " " (y) "H" (RIGHT) } {}
            text x=(x) y=(y + if y < TOP + 12.0 { 12.0 } else { -3.0 }) text-anchor=(anchor) {
                (limit.name) " " (axis.reading(limit.value))
            }
        }
    }
}

fn finding_mark(mark: &Mark, axis: &Axis) -> Markup {
    let x = axis.place(mark.seconds.into());
    html! {
        path class={ "mark " (mark.severity.name()) } d={ "M" (x) " " (BOTTOM) "V" (TOP) "l-4 -7h8l-4 7" } {
            title { (mark.text) }
        }
    }
}

/// A column of the chart that shows `text` while the pointer is over it.
fn reading(left: f64, width: f64, text: &str) -> Markup {
    html! {
        g.reading {
            rect x=(format!("{left:.1}")) y=(TOP) width=(format!("{width:.1}")) height=(BOTTOM - TOP) { title { (text) } }
            text x=(LEFT) y="12" { (text) }
        }
    }
}

fn readings(traces: &[Trace], axes: &Axes, x_unit: &str, unit: &str) -> Markup {
    let width = (RIGHT - LEFT) / READINGS as f64;
    let column_of = |point: &Point| (((axes.x.place(point.x.into()) - LEFT) / width) as usize).min(READINGS - 1);

    // For each column, each trace's points there joined into one.
    let mut columns = vec![Vec::new(); READINGS];
    for trace in traces {
        for run in trace.series.points.chunk_by(|one, other| column_of(one) == column_of(other)) {
            columns[column_of(&run[0])].extend(run.iter().copied().reduce(Point::joined));
        }
    }

    let values = |point: &Point| {
        let [least, most] = [point.least, point.most].map(|value| axes.y.reading(value.into()));
        if least == most { most } else { format!("{least} to {most}") }
    };
    let filled: Vec<usize> = (0..READINGS).filter(|&column| !columns[column].is_empty()).collect();
    html! {
        @for (index, &column) in filled.iter().enumerate() {
            @let next = filled.get(index + 1).copied().unwrap_or(column + 1);
            @let time = axes.x.reading(columns[column][0].x.into());
            @let all = columns[column].iter().map(values).collect::<Vec<_>>().join(", ");
            (reading(LEFT + column as f64 * width, (next - column) as f64 * width, &format!("{time} {x_unit}: {all} {unit}")))
        }
    }
}

/// The values from `first` to `last`, and their share of all.
struct Bar {
    first: i64,
    last: i64,
    percent: f64,
}

fn bars(histogram: &Histogram, values_a_bar: i64) -> Vec<Bar> {
    let total: u64 = histogram.counts.values().sum();
    let mut bars: Vec<Bar> = Vec::new();
    for (&value, &count) in &histogram.counts {
        let first = value - value.rem_euclid(values_a_bar);
        let percent = count as f64 * 100.0 / total as f64;
        match bars.last_mut() {
            Some(bar) if bar.first == first => bar.percent += percent,
            _ => bars.push(Bar { first, last: first + values_a_bar - 1, percent }),
        }
    }
    bars
}

fn histogram(chart: &Chart, histogram: &Histogram) -> Markup {
    let (least, most) = range_with_limits(histogram.counts.keys().map(|&value| value as f64), &chart.limits);
    let values_a_bar = (most - least) as i64 / MOST_BARS + 1;
    let bars = bars(histogram, values_a_bar);

    let tallest = bars.iter().map(|bar| bar.percent).fold(0.0, f64::max);
    let margin = values_a_bar as f64;
    let axes = Axes {
        x: Axis::exact(least - margin + 0.25, most + margin, LEFT, RIGHT).with_whole_ticks(),
        y: Axis::rounded(0.0, tallest, BOTTOM, TOP),
    };

    html! {
        (grid(&axes, "", "%"))
        @for bar in &bars {
            (histogram_bar(bar, &axes, chart.unit))
        }
        @for (index, limit) in chart.limits.iter().enumerate().filter(|(_, limit)| axes.x.holds(limit.value)) {
            // A value that equals the limit is within it.
            @let x = axes.x.place(limit.value + 0.5);
            @let is_on_the_left = x < (LEFT + RIGHT) / 2.0;
            g.limit {
                path d={ "M" (x) " " (TOP) "V" (BOTTOM) } {}
                text x=(x + if is_on_the_left { 4.0 } else { -4.0 }) y=(TOP + 12.0 * (index + 1) as f64)
                    text-anchor=(if is_on_the_left { "start" } else { "end" }) { (limit.name) " " (limit.value) }
            }
        }
    }
}

fn histogram_bar(bar: &Bar, axes: &Axes, unit: &str) -> Markup {
    let left = axes.x.place(bar.first as f64 - 0.4);
    let width = axes.x.place(bar.last as f64 + 0.4) - left;
    // The rare values are the ones that break a limit, so even one packet shows.
    let top = axes.y.place(bar.percent).min(BOTTOM - 2.0);

    let values = if bar.first == bar.last { bar.first.to_string() } else { format!("{} to {}", bar.first, bar.last) };
    let share = if bar.percent < 0.01 { "under 0.01".into() } else { format!("{:.2}", bar.percent) };
    html! {
        path.bar.c0 d={ "M" (left) " " (BOTTOM) "V" (top) "h" (format!("{width:.1}")) "V" (BOTTOM) } {}
        (reading(left, width, &format!("{values} {unit}: {share}% of the time")))
    }
}
