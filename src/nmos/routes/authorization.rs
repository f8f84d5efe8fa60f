//! The endpoints of the built-in authorization server (IS-10, RFC 6749), and its sign-in page.

use super::Site;
use super::call::read_body;
use super::reply::{answer, empty, form_page, with_header};
use crate::nmos::auth::issuer::{
    AUTHORIZE_PATH, Approval, Caller, Denial, Issuer, KEYS_PATH, REGISTER_PATH, REVOKE_PATH, SHORTEST_SECRET,
    SPONSORING, TOKEN_PATH,
};
use crate::nmos::auth::server::METADATA_PATH;
use crate::nmos::refusal::{Outcome, refusal};
use crate::text::one_line;
use axum::body::Body;
use axum::http::request::Parts;
use axum::response::Response;
use maud::html;

pub fn is_own(path: &str) -> bool {
    [METADATA_PATH, KEYS_PATH, TOKEN_PATH, AUTHORIZE_PATH, REVOKE_PATH].contains(&path)
        || path.starts_with(REGISTER_PATH)
}

fn sign_in_page(approval: Approval) -> Response {
    match approval {
        Approval::Redirect(to) => with_header(empty(303), "location", &to),
        Approval::Ask { client, scopes, redirect_uri, has_failed } => {
            let body = html! {
                h1 { "Let " (one_line(&client)) " act for you?" }
                p { "It asks for: " (scopes.join(", ")) br; "Your answer goes to: " (redirect_uri) }
                @if has_failed {
                    p.error { "The name or the secret is wrong. A secret has " (SHORTEST_SECRET) " characters or more." }
                }
                form method="post" {
                    p { label { "Name " input name="user" autocomplete="username" autofocus; } }
                    p { label { "Secret " input name="secret" type="password"; } }
                    p { button { "Allow" } " " button name="refuse" value="yes" { "Refuse" } }
                }
            };
            form_page(if has_failed { 403 } else { 200 }, html! { title { "Sign in" } }, body)
        }
    }
}

fn deny(denial: Denial) -> Response {
    let response = answer(denial.status(), &denial.json());
    match denial.retry_after {
        Some(seconds) => with_header(response, "retry-after", &seconds.to_string()),
        None if denial.status() == 401 => with_header(response, "www-authenticate", "Basic realm=gccg"),
        None => response,
    }
}

pub async fn route(site: &Site, issuer: &Issuer, head: &Parts, body: Body) -> Outcome<Response> {
    let path = head.uri.path().trim_end_matches('/');
    let query = head.uri.query().unwrap_or_default().as_bytes();
    let caller = Caller::of(head);
    let sponsor = async || site.checked(head, SPONSORING, "").await;

    let outcome = match (head.method.as_str(), path) {
        ("GET" | "HEAD", METADATA_PATH) => return Ok(answer(200, &issuer.metadata())),
        ("GET" | "HEAD", KEYS_PATH) => return Ok(answer(200, &issuer.key.set)),
        ("GET" | "HEAD", AUTHORIZE_PATH) => issuer.authorize(&caller, query, None).map(sign_in_page),
        ("POST", AUTHORIZE_PATH) => issuer.authorize(&caller, query, Some(&read_body(body).await?)).map(sign_in_page),
        ("POST", TOKEN_PATH) => {
            issuer.issue_token(&caller, &read_body(body).await?).await.map(|json| answer(200, &json))
        }
        ("POST", REVOKE_PATH) => issuer.revoke_token(&caller, &read_body(body).await?).await.map(|()| empty(200)),
        ("POST", REGISTER_PATH) => {
            issuer.register(&sponsor().await?, &read_body(body).await?).map(|json| answer(201, &json))
        }
        (method, _) => match path.rsplit_once('/') {
            Some((REGISTER_PATH, id)) if method == "DELETE" => {
                issuer.deregister(&sponsor().await?, id).map(|()| empty(204))
            }
            _ => return Err(refusal!(405, "this path doesn't take {method}")),
        },
    };

    let response = outcome.unwrap_or_else(deny);
    Ok(with_header(with_header(response, "cache-control", "no-store"), "pragma", "no-cache"))
}
