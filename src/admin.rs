//! The admin endpoint: metrics and health, on loopback.

use std::net::IpAddr;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header, uri::Authority};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use flap_runtime::Table;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) async fn serve(listener: TcpListener, table: Table) -> std::io::Result<()> {
    let routes = Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .route("/readyz", get(health))
        .layer(middleware::from_fn(refuse_other_hosts));
    axum::serve(listener, routes.with_state(table)).await
}

/// A web page can make its own name resolve to loopback, but cannot choose the Host header.
async fn refuse_other_hosts(request: Request, next: Next) -> Response {
    let is_local = |authority: Authority| {
        let host = authority.host().trim_matches(['[', ']']);
        host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    };
    let host = request.headers().get(header::HOST);
    if host.is_some_and(|host| !Authority::try_from(host.as_bytes()).is_ok_and(is_local)) {
        return (StatusCode::FORBIDDEN, "the Host header must name loopback\n").into_response();
    }
    next.run(request).await
}

async fn health(State(table): State<Table>) -> (StatusCode, String) {
    match table.stats().store_failure {
        None => (StatusCode::OK, "ok\n".to_owned()),
        Some(cause) => (StatusCode::SERVICE_UNAVAILABLE, format!("{cause}\n")),
    }
}

async fn metrics(State(table): State<Table>) -> Response {
    let stats = table.stats();
    let mut registry = Registry::with_prefix("flap");
    for (name, help, value) in [
        ("bindings", "Attached terminals", stats.attached),
        ("departures", "Departures that are still remembered", stats.departed),
        (
            "store_failing",
            "1 while the store cannot be written",
            stats.store_failure.iter().count(),
        ),
    ] {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
    let events = Family::<[(&str, &str); 2], Counter>::default();
    for count in &stats.counts {
        events
            .get_or_create(&[("collector", count.collector), ("event", count.event)])
            .inc_by(count.count);
    }
    registry.register("collector_events", "What each collector has seen", events);
    let mut text = String::new();
    match prometheus_client::encoding::text::encode(&mut text, &registry) {
        Ok(()) => ([(header::CONTENT_TYPE, OPEN_METRICS)], text).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}
