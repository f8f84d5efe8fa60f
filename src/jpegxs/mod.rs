//! The JPEG XS codec (ISO/IEC 21122-1).
