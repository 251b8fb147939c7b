//! Serves `/metrics` over HTTP.

use std::time::Duration;

use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode, header, http};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;

use super::{Admin, Daemon, metrics};

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// After a failure to accept, which most often means that the process is out of file descriptors.
const PAUSE: Duration = Duration::from_secs(1);

pub(crate) async fn serve_metrics(listener: TcpListener, admin: Admin<impl Daemon>) {
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(PAUSE).await;
            continue;
        };
        let admin = admin.clone();
        let service = service_fn(move |request| answer(request, admin.clone()));
        // With a timer, hyper closes a connection that sends no request for 30 s.
        tokio::spawn(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .serve_connection(TokioIo::new(stream), service),
        );
    }
}

async fn answer(
    request: Request<Incoming>,
    admin: Admin<impl Daemon>,
) -> http::Result<Response<String>> {
    let refuse = |status| Response::builder().status(status).body(String::new());
    if request.uri().path() != "/metrics" {
        return refuse(StatusCode::NOT_FOUND);
    }
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        return refuse(StatusCode::METHOD_NOT_ALLOWED);
    }
    match metrics::scrape(&admin).await {
        Some(text) => Response::builder().header(header::CONTENT_TYPE, CONTENT_TYPE).body(text),
        None => refuse(StatusCode::SERVICE_UNAVAILABLE),
    }
}
