//! AES in counter mode (NIST SP 800-38A 6.5), with a key whose size is known only at run time.

use aes::cipher::{BlockCipherEncrypt, InnerIvInit, KeyInit, StreamCipher, consts::U16};
use aes::{Aes128, Aes192, Aes256};

#[derive(Clone)]
pub enum CounterMode {
    Aes128(Box<Aes128>),
    Aes192(Box<Aes192>),
    Aes256(Box<Aes256>),
}

fn apply_with(cipher: impl BlockCipherEncrypt<BlockSize = U16>, first_counter: u128, bytes: &mut [u8]) {
    let core = ctr::CtrCore::inner_iv_init(cipher, &first_counter.to_be_bytes().into());
    ctr::Ctr128BE::from_core(core).apply_keystream(bytes);
}

impl CounterMode {
    /// `None` unless the key has 16, 24 or 32 bytes.
    pub fn new(key: &[u8]) -> Option<CounterMode> {
        Some(match key.len() {
            16 => CounterMode::Aes128(Aes128::new_from_slice(key).ok()?.into()),
            24 => CounterMode::Aes192(Aes192::new_from_slice(key).ok()?.into()),
            _ => CounterMode::Aes256(Aes256::new_from_slice(key).ok()?.into()),
        })
    }

    /// Encrypts or decrypts, which are the same.
    pub fn apply(&self, first_counter: u128, bytes: &mut [u8]) {
        match self {
            CounterMode::Aes128(cipher) => apply_with(&**cipher, first_counter, bytes),
            CounterMode::Aes192(cipher) => apply_with(&**cipher, first_counter, bytes),
            CounterMode::Aes256(cipher) => apply_with(&**cipher, first_counter, bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_block_of_nists_example_comes_out() {
        let cipher = CounterMode::new(&0x2b7e1516_28aed2a6_abf71588_09cf4f3c_u128.to_be_bytes()).unwrap();
        let mut block = 0x6bc1bee2_2e409f96_e93d7e11_7393172a_u128.to_be_bytes();
        cipher.apply(0xf0f1f2f3_f4f5f6f7_f8f9fafb_fcfdfeff, &mut block);
        assert_eq!(u128::from_be_bytes(block), 0x874d6191_b620e326_1bef6864_990db6ce);
    }
}
