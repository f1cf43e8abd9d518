//! A client that keeps connections open, follows no redirect and uses no proxy.

use std::error::Error;
use std::time::Duration;

use http_body_util::{BodyExt, Full, Limited};
use hyper::Uri;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};

use crate::{Bytes, ClientTls, Request, Response};

/// Below the time after which our own server closes an idle connection.
const IDLE_TIME: Duration = Duration::from_secs(20);

/// Why no response came.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct ClientError(String);

/// Clones share its connections.
#[derive(Clone, Debug)]
pub struct Client(legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>);

impl Client {
    /// It uses TLS for `https` URLs.
    pub fn new(tls: ClientTls) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls.0)
            .https_or_http()
            .enable_http1()
            .wrap_connector(tcp);
        let mut builder = legacy::Client::builder(TokioExecutor::new());
        Self(
            builder
                .pool_timer(TokioTimer::new())
                .pool_idle_timeout(IDLE_TIME)
                .pool_max_idle_per_host(64)
                .build(connector),
        )
    }

    /// Fails if the response's body is over `most_bytes`, or the whole takes longer than `patience`.
    pub async fn send(
        &self,
        request: Request,
        most_bytes: usize,
        patience: Duration,
    ) -> Result<Response, ClientError> {
        let exchange = async {
            let (head, body) = self.0.request(request.map(Full::new)).await?.into_parts();
            let body = Limited::new(body, most_bytes).collect().await?.to_bytes();
            Ok::<_, Box<dyn Error + Send + Sync>>(Response::from_parts(head, body))
        };
        match tokio::time::timeout(patience, exchange).await {
            Ok(outcome) => outcome.map_err(|error| ClientError(root_cause(&*error))),
            Err(_) => {
                Err(ClientError(format!("it did not answer within {} ms", patience.as_millis())))
            }
        }
    }
}

fn root_cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

/// The error completes a sentence about the URL, and does not quote it, as it may hold a password.
pub fn check_url(text: &str) -> Result<Uri, &'static str> {
    let url =
        text.parse::<Uri>().ok().filter(|url| matches!(url.scheme_str(), Some("http" | "https")));
    match url.as_ref().and_then(Uri::authority) {
        Some(authority) if authority.as_str().contains('@') => {
            Err("cannot have a user or password")
        }
        _ => url
            .filter(|url| url.host().is_some_and(|host| !host.is_empty()))
            .ok_or("is not a URL, such as https://lis.example/"),
    }
}
