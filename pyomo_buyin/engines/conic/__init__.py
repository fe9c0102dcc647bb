"""The second opinion: nodes as sparse cone programs, solved by Clarabel and checked here."""
