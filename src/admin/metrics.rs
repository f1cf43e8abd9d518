//! Prometheus's text format. Labels name equipment and peers, and never a subscriber.

use std::fmt::Write;

use super::{Health, Part, Status};
use crate::output::printable;

struct Metrics(String);

impl Metrics {
    fn add(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        let mut samples = samples.into_iter().peekable();
        if samples.peek().is_some() {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            let _ = writeln!(self.0, "# HELP flap_{name} {help}\n# TYPE flap_{name} {kind}");
        }
        self.0.extend(samples.map(|(labels, value)| format!("flap_{name}{labels} {value}\n")));
    }

    fn single(&mut self, name: &str, help: &str, value: Option<f64>) {
        self.add(name, help, value.map(|value| (String::new(), value)));
    }
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let pair = |(name, value): &(&str, &str)| {
        format!(
            "{name}=\"{}\"",
            printable(&value.replace('\\', "\\\\")).replace('\\', "\\\\").replace('"', "\\\"")
        )
    };
    format!("{{{}}}", pairs.iter().map(pair).collect::<Vec<_>>().join(","))
}

pub(super) fn write(status: &Status) -> String {
    let mut out = Metrics(String::new());
    let failing = |part: &Part| f64::from(part.health == Health::Failing);
    let of_kind =
        |kind: &str| status.parts.iter().find(|part| part.kind == kind && part.collector.is_none());
    out.add(
        "build_info",
        "The role and version",
        [(labels(&[("role", &status.role), ("version", &status.version)]), 1.0)],
    );
    out.single(
        "start_time_seconds",
        "When the process started",
        Some(status.started.as_second() as f64),
    );
    out.single("bindings", "Attached terminals", Some(status.bindings as f64));
    out.single(
        "departures",
        "Departures that are still remembered",
        status.departures.map(|count| count as f64),
    );
    out.single(
        "wiremap_rows",
        "Rows in the wiremap",
        status.wiremap_rows.map(|count| count as f64),
    );
    out.single(
        "store_failing",
        "1 while the store cannot be written",
        of_kind("store").map(failing),
    );
    out.single(
        "audit_failing",
        "1 while the audit log cannot be written",
        of_kind("audit-log").map(failing),
    );
    out.single(
        "reload_failing",
        "1 if the last reload was refused",
        of_kind("configuration").map(failing),
    );

    let counts = status.counts.iter().flat_map(|(group, counts)| {
        counts.iter().map(move |(event, count)| (group, event, *count as f64))
    });
    match status.role.as_str() {
        "lis" => out.add(
            "held_requests_total",
            "HELD requests, by precision or error",
            counts.map(|(_, outcome, count)| (labels(&[("outcome", outcome)]), count)),
        ),
        _ => out.add(
            "collector_events_total",
            "What each collector has seen",
            counts.map(|(collector, event, count)| {
                (labels(&[("collector", collector), ("event", event)]), count)
            }),
        ),
    }

    let links = || {
        status.parts.iter().filter_map(|part| {
            Some((labels(&[("kind", &part.kind), ("peer", &part.name)]), part.lag_seconds?, part))
        })
    };
    out.add(
        "link_connected",
        "1 while a FLAP link is up",
        links().map(|(labels, _, part)| (labels, f64::from(part.health != Health::Disconnected))),
    );
    out.add(
        "link_lag_seconds",
        "For how long a link has had changes waiting",
        links().map(|(labels, lag, _)| (labels, lag)),
    );

    let sources = |value: fn(&Part) -> Option<f64>| {
        status.parts.iter().filter_map(move |part| {
            Some((
                labels(&[
                    ("collector", part.collector.as_ref()?),
                    ("kind", &part.kind),
                    ("name", &part.name),
                ]),
                value(part)?,
            ))
        })
    };
    out.add(
        "source_failing",
        "1 if the last news of a source was a failure",
        sources(|part| Some(f64::from(part.health == Health::Failing))),
    );
    out.add(
        "source_successes_total",
        "Requests, replies or polls that succeeded",
        sources(|part| Some(part.count as f64)),
    );
    out.add(
        "source_failures_total",
        "Those that failed",
        sources(|part| Some(part.failures as f64)),
    );
    out.add(
        "source_last_success_timestamp_seconds",
        "When a source was last heard",
        sources(|part| Some(part.last_activity?.as_second() as f64)),
    );
    out.0
}
