//! Long runs on simulated time.

use super::*;
use crate::element::Gmid;
use crate::essence::{AudioFormat, Payload, Sampling, VideoFormat, audio};
use crate::steps::simulated::Simulated;
use std::f64::consts::TAU;

/// A flow from a sender whose clock is `ppm` fast. Each picture holds its number, and the sound is `signal` of COT.
fn drifting(frames: i64, ppm: i64, sample_rate: Option<u32>, signal: fn(f64) -> f64) -> Simulated {
    let rate = Rate::hz(25);
    let element = move |index: i64| {
        let cot = rate.time_of(index);
        let lat = (cot as i128 * 1_000_000 / (1_000_000 + ppm) as i128) as Nanos;

        let picture = Essence::new(
            Format::Video(VideoFormat::new(2, 1, rate, Sampling::Yuv422, 16)),
            Payload::from(&index.to_le_bytes()[..]),
        );
        let sound = sample_rate.map(|hz| {
            let count = hz as i64 / 25;
            let samples = (index * count..(index + 1) * count)
                .map(|at| ((signal(at as f64 / hz as f64) * 8_388_607.0).round() as i32 * 256) as u32);
            Essence::new(Format::Audio(AudioFormat::pcm(hz, 1, 24)), audio::payload_of(count as usize, samples))
        });

        Element {
            cot,
            gmid: Gmid([1; 8]),
            essences: [picture].into_iter().chain(sound).collect(),
            ..Element::new(rate, lat)
        }
    };
    Simulated::of(vec![Box::new((0..frames).map(element))])
}

fn levels(essence: &Essence) -> impl Iterator<Item = f64> {
    audio::words(&essence.payload).map(|word| word as i32 as f64 / 2_147_483_648.0)
}

/// Runs `hours` at `ppm`, checking cadence, picture and lip sync throughout.
fn simulate(hours: f64, ppm: i64, sample_rate: Option<u32>) -> Retimer {
    // A triangle of period 2 s: its level tells the time at which a sample was made.
    let triangle: fn(f64) -> f64 = |time| (time % 2.0 - 1.0).abs() - 0.5;
    let frames = (hours * 90_000.0) as i64;

    let mut index = 0;
    let mut check = |element: Element| {
        assert_eq!((element.cot, element.lat, element.gmid), (index * 40_000_000, index * 40_000_000, Gmid::LOCAL));
        assert!(
            !element.concealed && !element.discontinuity && (element.lat..=element.deadline()).contains(&element.ready)
        );

        // The picture is the nearest to the time that the sender's clock showed.
        let original = element.lat as f64 / 1e9 * (1.0 + ppm as f64 / 1e6);
        let shown = i64::from_le_bytes(element.essences[0].payload[..].try_into().unwrap());
        assert!((shown as f64 * 0.04 - original).abs() < 0.0215 && element.production[0].time == shown * 40_000_000);

        let is_clear_of_the_ends = (1..frames - 200).contains(&index);
        if is_clear_of_the_ends && let Some(sound) = element.essences.get(1) {
            assert_eq!(Some(sound.sample_count() as u32 * 25), sample_rate);
            let error = levels(sound).next().unwrap() - triangle(original);
            assert!(error.abs() < 0.001, "sound is {error} s off at frame {index}");
        }
        index += 1;
        Ok(())
    };

    let mut retimer = Retimer::new(None);
    retimer.run(&mut drifting(frames, ppm, sample_rate, triangle), &mut check, &mut Notes::default()).unwrap();
    assert!(retimer.coming.len() < 3);
    retimer
}

#[test]
fn a_day_at_50_ppm_skips_or_repeats_108_frames() {
    let fast = simulate(24.0, 50, None);
    let slow = simulate(24.0, -50, None);
    assert_eq!([fast.skipped, fast.repeated, slow.skipped, slow.repeated], [108, 0, 0, 108]);
}

#[test]
fn sound_stays_within_a_millisecond_of_its_cot() {
    assert_eq!((simulate(0.12, 50, Some(8000)).skipped, simulate(0.12, -50, Some(8000)).repeated), (1, 1));
}

#[test]
#[ignore = "resamples two days of sound"]
fn sound_stays_within_a_millisecond_of_its_cot_for_a_day() {
    // The low rate keeps it short, and makes the millisecond a single sample.
    std::thread::scope(|threads| {
        for ppm in [50, -50] {
            threads.spawn(move || assert!(simulate(24.0, ppm, Some(1000)).sounds().next().unwrap().held() < 2000));
        }
    });
}

#[test]
fn a_resampled_tone_has_thd_and_noise_below_minus_100_db() {
    for ppm in [50, -50] {
        let mut sound = Vec::new();
        let mut keep = |element: Element| {
            sound.extend(levels(&element.essences[1]));
            Ok(())
        };
        let mut tone = drifting(60, ppm, Some(48_000), |time| 0.5 * (TAU * 997.0 * time).sin());
        Retimer::new(None).run(&mut tone, &mut keep, &mut Notes::default()).unwrap();

        // What is left after the best-fitting sine of the right frequency, over a whole number of cycles.
        let step = TAU * 997.0 * (1.0 + ppm as f64 / 1e6) / 48_000.0;
        let body = 200..200 + (1994.0 * TAU / step).round() as usize;
        let sum =
            |term: &dyn Fn(f64, f64) -> f64| body.clone().map(|at| term(sound[at], step * at as f64)).sum::<f64>();

        // Least squares: y = gain * sin(x) + lag * cos(x).
        let sin_sin = sum(&|_, x| x.sin().powi(2));
        let cos_cos = sum(&|_, x| x.cos().powi(2));
        let sin_cos = sum(&|_, x| x.sin() * x.cos());
        let y_sin = sum(&|y, x| y * x.sin());
        let y_cos = sum(&|y, x| y * x.cos());
        let determinant = sin_sin * cos_cos - sin_cos * sin_cos;
        let gain = (y_sin * cos_cos - y_cos * sin_cos) / determinant;
        let lag = (y_cos * sin_sin - y_sin * sin_cos) / determinant;

        let decibels = 10.0 * (sum(&|y, x| (y - gain * x.sin() - lag * x.cos()).powi(2)) / sum(&|y, _| y * y)).log10();
        assert!((lag / gain / step).abs() < 0.02, "the sound has moved");
        println!("THD+N at {ppm} ppm: {decibels:.1} dB");
        assert!(decibels < -100.0 && (gain - 0.5).abs() < 1e-4, "{decibels} dB at a gain of {gain}");
    }
}
