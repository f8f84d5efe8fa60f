//! Gives the C library a soname, where a package asks for one with `GCCG_SONAME=libgccg.so.0`.
//!
//! A plain build has none: a program that is linked against it would look for a file that Cargo doesn't make.

fn main() {
    println!("cargo::rerun-if-env-changed=GCCG_SONAME");
    if let Ok(soname) = std::env::var("GCCG_SONAME") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,{soname}");
    }
}
