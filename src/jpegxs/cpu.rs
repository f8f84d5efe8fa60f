//! Compiles the inner loops for the vector unit of the processor.
//!
//! Each loop is written once, in plain integer Rust that the compiler vectorizes, so every processor gives the same
//! bytes. NEON is part of every 64-bit Arm and needs nothing more. On x86-64 a second copy is built for AVX2.

/// Defines a function that runs its AVX2 copy where it can. What it calls must be `#[inline(always)]` to share that.
macro_rules! vectorized {
    ($(#[$attribute:meta])* $visibility:vis fn $name:ident($($argument:ident: $kind:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$attribute])*
        $visibility fn $name($($argument: $kind),*) $(-> $result)? {
            #[cfg(target_arch = "x86_64")]
            if $crate::jpegxs::cpu::has_avx2() {
                #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
                fn with_avx2($($argument: $kind),*) $(-> $result)? $body

                // SAFETY: `has_avx2` has found each of these features.
                return unsafe { with_avx2($($argument),*) };
            }

            #[inline(never)]
            fn portable($($argument: $kind),*) $(-> $result)? $body

            portable($($argument),*)
        }
    };
}
pub(super) use vectorized;

#[cfg(test)]
thread_local! {
    /// Lets a test run the portable copies on a processor that has AVX2.
    pub static IS_PORTABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Whether the processor has AVX2, and the bit instructions that came with it.
#[cfg(target_arch = "x86_64")]
#[inline]
pub fn has_avx2() -> bool {
    static FOUND: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("movbe")
            && is_x86_feature_detected!("popcnt")
    });

    #[cfg(test)]
    if IS_PORTABLE.get() {
        return false;
    }
    *FOUND
}
