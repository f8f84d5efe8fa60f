//! The users of IS-10: the sign-in page, its codes and refresh tokens, and the limit on wrong secrets.

use super::authorization::{SECRET, account, ask_for_token, senders_seen};
use super::harness::*;
use serde_json::Value;

/// RFC 7636 appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_challenge_method=S256";

/// The registered URI with a port, which loopback may add.
const REDIRECT: &str = "redirect_uri=http://127.0.0.1:7/back%3Fa=1";
/// The client `<b>`, whose name must not become markup.
const OTHER_CLIENT: &str = "%3Cb%3E";

fn public_client(id: &str) -> String {
    format!("[[gateway.auth.client]]\nid = '{id}'\nredirect_uris = ['http://127.0.0.1/back?a=1']\n")
}

fn user(id: &str, secret: &str, client: &str) -> String {
    account("gateway.auth.user", id, secret, &["node"]) + &format!("clients = ['{client}']\n")
}

fn sign_in_page() -> String {
    format!("/auth/authorize?response_type=code&client_id=facility3&state=x%26y&{REDIRECT}&{CHALLENGE}")
}

fn adas_form() -> String {
    format!("-d user=ada -d secret={SECRET}")
}

/// What the page adds to the query of its redirect; with no redirect, its status.
fn submit(wan: &Wan, page: &str, form: &str) -> String {
    let answer = wan.curl(NO_TOKEN, page, form);
    let added = answer.head.lines().find_map(|line| line.strip_prefix("Location: http://127.0.0.1:7/back?a=1&"));
    match added {
        Some(query) => query.to_string(),
        None => answer.status.to_string(),
    }
}

/// Signs Ada in, and gives the flags with which curl trades her code for tokens.
fn code_grant(wan: &Wan, page: &str) -> String {
    let query = submit(wan, page, &adas_form());
    let code = query.strip_suffix("&state=x%26y").unwrap();
    format!(
        "-d grant_type=authorization_code -d client_id=facility3 -d {REDIRECT} -d code_verifier={VERIFIER} -d {code}"
    )
}

/// The flags with which curl trades the refresh token of `granted`.
fn refresh_grant(granted: &Value) -> String {
    format!("-d client_id=facility3 -d grant_type=refresh_token -d refresh_token={}", text(granted, "refresh_token"))
}

#[test]
#[ignore = "needs curl and OpenSSL"]
fn a_users_code_works_once_and_its_refresh_tokens_in_turn() {
    let accounts = [
        public_client("facility3"),
        public_client("<b>"),
        user("ada", SECRET, "facility3"),
        user("bob", "short", "facility3"),
        user("eve", SECRET, "facility2"),
    ];
    let wan = Wan::with(&accounts.concat());

    the_page_cannot_be_framed_and_escapes_the_clients_name(&wan);
    a_faulty_sign_in_gets_no_code(&wan);
    a_code_needs_its_verifier_redirect_and_client(&wan);
    a_refresh_token_that_is_used_twice_ends_its_successors(&wan);
    a_code_that_is_used_twice_ends_its_refresh_token(&wan);
    let revoked = only_a_refresh_token_can_be_revoked(&wan);

    assert_eq!(ask_for_token(&wan, "-d client_id=facility3 -d grant_type=client_credentials"), "unauthorized_client");
    assert!(!wan.node.has_said(SECRET));
    assert!(!wan.node.has_said(&revoked));
}

fn the_page_cannot_be_framed_and_escapes_the_clients_name(wan: &Wan) {
    let page = wan.curl(NO_TOKEN, &sign_in_page().replace("facility3", OTHER_CLIENT), "");
    assert_eq!(page.status, 200, "{}", page.body);
    assert!(page.head.contains("frame-ancestors 'none'"), "{}", page.head);
    assert!(page.body.to_string().contains("Let &lt;b&gt; act"), "{}", page.body);
}

fn a_faulty_sign_in_gets_no_code(wan: &Wan) {
    let page = sign_in_page();
    let ada = adas_form();
    let eve = ada.replace("ada", "eve");

    for (page, form, outcome) in [
        (page.replace("/back", "/elsewhere"), ada.as_str(), "400"),
        (page.clone(), "-d user=ada -d secret=a-secret-of-28-characters-no", "403"),
        (page.clone(), "-d user=bob -d secret=short", "403"),
        (page.clone(), &eve, "error=access_denied"),
        (page.clone(), "-d refuse=yes", "error=access_denied"),
        (page.replace(CHALLENGE, ""), &ada, "error=invalid_request"),
        (page.replace("=code&", "=token&"), &ada, "error=unsupported_response_type"),
        (page.clone() + "&scope=gccg", &ada, "error=invalid_scope"),
    ] {
        assert!(submit(wan, &page, form).starts_with(outcome), "{page} {form}");
    }
}

fn a_code_needs_its_verifier_redirect_and_client(wan: &Wan) {
    for (right, wrong) in [("dBj", "xBj"), (":7/", ":8/"), ("facility3", OTHER_CLIENT), ("code_verifier", "none")] {
        let spoiled = code_grant(wan, &sign_in_page()).replacen(right, wrong, 1);
        assert_eq!(ask_for_token(wan, &spoiled), "invalid_grant", "{wrong}");
    }
}

fn a_refresh_token_that_is_used_twice_ends_its_successors(wan: &Wan) {
    let with_plain_challenge = sign_in_page().replace(CHALLENGE, &format!("code_challenge={VERIFIER}"));
    let first = ask_for_token(wan, &code_grant(wan, &with_plain_challenge));
    assert_eq!(ask_for_token(wan, &(refresh_grant(&first) + " -d scope=query")), "invalid_scope");
    assert_eq!(ask_for_token(wan, &refresh_grant(&first).replace("facility3", OTHER_CLIENT)), "invalid_grant");

    let second = ask_for_token(wan, &refresh_grant(&first));
    let third = ask_for_token(wan, &refresh_grant(&second));
    assert_eq!(third["scope"], "node");
    assert_eq!(senders_seen(wan, &third), Some(1));
    assert!(wan.node.has_said("ada let facility3 have: node"));

    assert_eq!(ask_for_token(wan, &refresh_grant(&first)), "invalid_grant");
    assert_eq!(ask_for_token(wan, &refresh_grant(&third)), "invalid_grant");
}

fn a_code_that_is_used_twice_ends_its_refresh_token(wan: &Wan) {
    let grant = code_grant(wan, &sign_in_page());
    let granted = ask_for_token(wan, &grant);
    assert_eq!(ask_for_token(wan, &grant), "invalid_grant");
    assert_eq!(ask_for_token(wan, &refresh_grant(&granted)), "invalid_grant");
}

/// Gives the token that it revoked.
fn only_a_refresh_token_can_be_revoked(wan: &Wan) -> String {
    let granted = ask_for_token(wan, &code_grant(wan, &sign_in_page()));
    let revoke = |key: &str| {
        let flags = format!("-d client_id=facility3 -d token={}", text(&granted, key));
        wan.curl(NO_TOKEN, "/auth/revoke", &flags).status
    };

    assert_eq!(revoke("access_token"), 400);
    assert_eq!(revoke("refresh_token"), 200);
    assert_eq!(ask_for_token(wan, &refresh_grant(&granted)), "invalid_grant");
    text(&granted, "refresh_token").into()
}

/// A route that takes a secret.
struct Door<'a> {
    path: &'a str,
    /// The flags of curl, up to where the secret follows.
    flags: &'a str,
    refused: u16,
    granted: u16,
}

#[test]
#[ignore = "needs curl"]
fn guessing_is_slowed_down_and_logged_and_locks_nobody_else_out() {
    let client = account("gateway.auth.client", "facility3", SECRET, &["node"]);
    let redirects = "redirect_uris = ['http://127.0.0.1/']\n";
    let wan = Wan::with(&(client + redirects + &user("ada", SECRET, "facility3")));
    let page = "/auth/authorize?response_type=code&client_id=facility3";

    for door in [
        Door {
            path: "/auth/token",
            flags: "-d grant_type=client_credentials -u facility3:",
            refused: 401,
            granted: 200,
        },
        Door { path: page, flags: "-d user=ada -d secret=", refused: 403, granted: 303 },
    ] {
        only_the_guessers_address_must_wait(&wan, door);
    }

    // A secret that is typed as the name must not reach the log either.
    wan.curl(NO_TOKEN, page, &format!("-d user={SECRET} -d secret=ada"));
    wan.curl("a.b.c", "/x-nmos/node/v1.3/self", "");
    for words in [
        "warning: refused a sign-in from 127.0.0.1: the credentials of client facility3 are wrong",
        "the credentials of user ada are wrong; after so many failures it must wait",
        "no user or client has that name",
        "warning: refused GET /x-nmos/node/v1.3/self: the access token is not valid",
    ] {
        until(words, || wan.node.has_said(words));
    }
    assert!(!wan.node.has_said(SECRET));
    assert!(!wan.node.has_said("a-guess"));
}

fn only_the_guessers_address_must_wait(wan: &Wan, Door { path, flags, refused, granted }: Door) {
    const GUESS: &str = "a-guess-of-twenty-characters";
    let attempt = |secret: &str, more: &str| wan.curl(NO_TOKEN, path, &format!("{flags}{secret} {more}"));

    // One failure is forgiven each 6 s, so a slow machine may have more than ten.
    let refusals = (0..30).take_while(|_| attempt(GUESS, "").status == refused).count();
    assert!((10..30).contains(&refusals), "{path}");

    // The right secret must wait too, or it would stand out. A wait that has just ended is renewed first.
    let must_wait = || {
        attempt(GUESS, "");
        let answer = attempt(SECRET, "");
        answer.status == 429 && answer.head.contains("Retry-After: ")
    };
    assert!((0..3).any(|_| must_wait()), "{path}");

    assert_eq!(attempt(SECRET, "--interface 127.0.0.2").status, granted, "{path}");
}
