//! Medians with confidence intervals, and geometric means of those.

/// A ratio and its confidence interval, which is at least 95% given six samples or more.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    /// The median of the ratios of paired samples, with the sign test's interval, which assumes
    /// nothing about the noise. Up to eight pairs, that is their whole range.
    pub(crate) fn of_ratios(numerators: &[f64], denominators: &[f64]) -> Self {
        let pairs = numerators.iter().zip(denominators);
        let mut ratios: Vec<f64> = pairs.map(|(a, b)| a / b).collect();
        ratios.sort_by(f64::total_cmp);
        let outside = samples_outside_interval(ratios.len());
        Self {
            value: median(&ratios),
            low: ratios[outside],
            high: ratios[ratios.len() - 1 - outside],
        }
    }

    /// The errors are taken to be independent, so their logarithms add in quadrature.
    pub(crate) fn geometric_mean(estimates: &[Self]) -> Self {
        let value = geometric_mean(estimates.iter().map(|estimate| estimate.value));
        let margin = |end: fn(&Self) -> f64| {
            let squares = estimates.iter().map(|e| (end(e) / e.value).ln().powi(2));
            (squares.sum::<f64>().sqrt() / estimates.len() as f64).exp()
        };
        Self {
            value,
            low: value / margin(|estimate| estimate.low),
            high: value * margin(|estimate| estimate.high),
        }
    }
}

pub(crate) fn median(samples: &[f64]) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

pub(crate) fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}

/// The largest k such that at most k of `n` samples lie below the true median with a probability
/// of no more than 2.5%, or 0 if there is none.
fn samples_outside_interval(n: usize) -> usize {
    let mut log_chance = n as f64 * 0.5_f64.ln();
    let mut tail = 0.0;
    for k in 0..n {
        tail += log_chance.exp();
        if tail > 0.025 {
            return k.saturating_sub(1);
        }
        log_chance += ((n - k) as f64 / (k + 1) as f64).ln();
    }
    0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_match_the_tables_of_the_sign_test() {
        let outside = [1, 6, 8, 9, 12, 20, 100].map(samples_outside_interval);
        assert_eq!(outside, [0, 0, 0, 1, 2, 5, 39]);
    }

    #[test]
    fn one_outlier_in_nine_moves_nothing() {
        let before = [4.0, 900.0, 4.0, 2.0, 4.0, 6.0, 4.0, 3.0, 4.0];
        let Estimate { value, low, high } = Estimate::of_ratios(&before, &[2.0; 9]);
        assert_eq!([value, low, high], [2.0, 1.5, 3.0]);
    }

    #[test]
    fn the_mean_of_four_halves_the_margin() {
        let estimates = [1.0, 4.0, 1.0, 4.0].map(|value| Estimate {
            value,
            low: value / 4.0,
            high: value * 9.0,
        });
        let Estimate { value, low, high } = Estimate::geometric_mean(&estimates);
        let rounded = [value, low, high].map(|x| (x * 1e6).round() / 1e6);
        assert_eq!(rounded, [2.0, 1.0, 6.0]);
    }
}
