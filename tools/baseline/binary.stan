// Logistic models of a binary confounder U, mediator M and outcome Y, with U summed out.
//
// theta holds the coefficients of U's model, then M's, then Y's. In the last two, U's own
// coefficient comes last, and has no column in the design matrix.
data {
  int<lower=1> patterns;
  vector[patterns] count;  // the rows that each pattern stands for
  int<lower=1> width_u;
  int<lower=1> width_m;
  int<lower=1> width_y;
  matrix[patterns, width_u] design_u;
  matrix[patterns, width_m] design_m;
  matrix[patterns, width_y] design_y;
  vector[patterns] mediator;  // 0 or 1
  vector[patterns] outcome;   // 0 or 1

  int<lower=1> dimension;  // of theta
  vector[dimension] prior_mean;
  matrix[dimension, dimension] prior_precision;
  // The sampler moves in z, where theta = origin + axes * z.
  vector[dimension] origin;
  matrix[dimension, dimension] axes;
}
transformed data {
  int u_on_m = width_u + width_m + 1;  // an index into theta
  // With sign = 1 - 2x, -log P(x) = log1p_exp(sign * log odds).
  vector[patterns] sign_m = 1 - 2 * mediator;
  vector[patterns] sign_y = 1 - 2 * outcome;
}
parameters {
  vector[dimension] z;
}
transformed parameters {
  vector[dimension] theta = origin + axes * z;
}
model {
  // The linear predictors at U = 0.
  vector[patterns] eta_u = design_u * theta[1:width_u];
  vector[patterns] eta_m = design_m * theta[(width_u + 1):(u_on_m - 1)];
  vector[patterns] eta_y = design_y * theta[(u_on_m + 1):(dimension - 1)];

  // loss_k is -log P(U = k, m, y), less the term log1p_exp(eta_u) that both values of U share.
  vector[patterns] loss_0 = log1p_exp(sign_m .* eta_m) + log1p_exp(sign_y .* eta_y);
  vector[patterns] loss_1 = log1p_exp(sign_m .* (eta_m + theta[u_on_m]))
                            + log1p_exp(sign_y .* (eta_y + theta[dimension])) - eta_u;

  // log(exp(-loss_0) + exp(-loss_1)), in a form that Stan vectorises.
  target += dot_product(count, log1p_exp(loss_0 - loss_1) - loss_0 - log1p_exp(eta_u));
  target += -0.5 * quad_form(prior_precision, theta - prior_mean);
}
