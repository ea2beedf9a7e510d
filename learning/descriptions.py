"""What each model is, in a sentence or two for a reader who has no manual. Reports and exported pages show them."""

_OWN_NETWORK = "A network of the user's own."
DESCRIPTIONS = {
    "projection": "No model, but the best combination of the trial functions. It needs the true solution.",
    "exact-psi": "The Petrov-Galerkin method with the true weighting functions. It knows the equation, and is not "
    "trained. It is above the floor only because it integrates f from its values at the sensors. A fit to samples "
    "can make up for that.",
    "pg-varmion": "PG-VarMiON, the Petrov-Galerkin variationally mimetic operator network. It is a neural network that "
    "learns the weighting functions.",
    "pg-varmion-direct": "PG-VarMiON, the Petrov-Galerkin variationally mimetic operator network, fitted by least "
    "squares. It learns the weighting functions as smooth functions, where the original uses a neural network.",
    "pg-varmion-reduced": "A model that knows the equation, and solves it for a few fixed functions, the trial basis. "
    "It needs solutions only to find those functions, so a few may be enough.",
    "bnet": "The paper's baseline BNet: a plain matrix from the values of f to the shares of the modes, trained by "
    "gradient descent.",
    "bnet-direct": "The paper's baseline BNet, fitted by least squares: a plain matrix from the values of f to the "
    "shares of the modes.",
    "l-deeponet": "A DeepONet that is linear in f. It learns a basis of its own, and so may get below the floor.",
    "fno": "A Fourier neural operator. It has no trial basis, and so may get below the floor.",
    "learned-form": "A model that learns the terms of the equation from samples, and then solves that equation. It "
    "predicts without the trial basis, and so may get below the floor.",
    "plain-solve": "No model, but a finite element solve of the true equation on the models' grid.",
    "predictions": "Predictions that another program has made.",
}


def description_of(model: str) -> str:
    return DESCRIPTIONS.get(model, _OWN_NETWORK)
