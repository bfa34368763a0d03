//! The text of a formula to an expression, by precedence climbing.

use super::{Binary, Expr, Kind, Spline, Unary};
use crate::error::{Error, Result};
use crate::limits::{MAX_FORMULA_DEPTH, MAX_NESTING};
use crate::text::{excerpt, parse_number, suggest};
use std::collections::BTreeMap;
use std::sync::Arc;

/// `mu0` is 4e-7 pi, which the measured value matches to nine digits.
const CONSTANTS: [(&str, f64); 3] =
    [("pi", std::f64::consts::PI), ("mu0", 4e-7 * std::f64::consts::PI), ("eps0", 8.854_187_812_8e-12)];
const KEYWORDS: [&str; 4] = ["if", "and", "or", "not"];
const SYMBOLS: [&str; 17] = ["**", "<=", ">=", "==", "!=", "+", "-", "*", "/", "^", "<", ">", "(", ")", ",", "=", "."];

/// How tightly operators bind.
const OR: u8 = 1;
const AND: u8 = 2;
const COMPARISON: u8 = 3;
const SUM: u8 = 4;
const PRODUCT: u8 = 5;
const POWER: u8 = 6;

/// The names that a formula may use, beyond the built-in ones.
#[derive(Clone, Default)]
pub struct Scope {
    pub values: BTreeMap<String, Expr>,
    pub tables: BTreeMap<String, Arc<Spline>>,
    /// Names that mean something elsewhere, and why they cannot be used here.
    pub barred: BTreeMap<String, &'static str>,
}

fn function_names<'a>() -> impl Iterator<Item = &'a str> {
    Unary::NAMED.iter().map(|named| named.0).chain(Binary::NAMED.iter().map(|named| named.0)).chain(["if"])
}

/// Whether formulas could not refer to a parameter or table of this name.
pub fn is_reserved(name: &str) -> bool {
    !names_in(name).eq([name]) || function_names().chain(KEYWORDS).any(|taken| taken == name)
}

/// The words of a formula that could be names.
pub fn names_in(text: &str) -> impl Iterator<Item = &str> {
    tokens(text).map(|token| token.1).filter(|word| word.starts_with(begins_name))
}

fn begins_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

/// Each token with its byte offset. A character that belongs nowhere is a token of its own.
fn tokens(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let rest = text[at..].trim_start();
        let first = rest.chars().next()?;
        let run = |from: usize, belongs: fn(char) -> bool| {
            rest[from..].find(|c: char| !belongs(c)).map_or(rest.len(), |end| from + end)
        };
        let length = if begins_name(first) {
            run(0, |c| begins_name(c) || c.is_ascii_digit())
        } else if first.is_ascii_digit() || first == '.' {
            let mantissa = run(0, |c| c.is_ascii_digit() || c == '.');
            let signed = rest[mantissa..]
                .strip_prefix(['e', 'E', 'd', 'D'])
                .map(|after| after.strip_prefix(['+', '-', '−']).unwrap_or(after));
            let digits = signed.filter(|digits| digits.starts_with(|c: char| c.is_ascii_digit()));
            digits.map_or(mantissa, |digits| run(rest.len() - digits.len(), |c| c.is_ascii_digit()))
        } else {
            SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)).map_or(first.len_utf8(), |symbol| symbol.len())
        };
        let start = text.len() - rest.len();
        at = start + length;
        let token = match &rest[..length] {
            "−" | "–" => "-",
            "×" | "·" | "⋅" => "*",
            "÷" => "/",
            "**" => "^",
            "≤" => "<=",
            "≥" => ">=",
            "π" => "pi",
            other => other,
        };
        Some((start, token))
    })
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(usize, &'a str)>,
    next: usize,
    nesting: usize,
    scope: &'a Scope,
}

impl Scope {
    pub fn parse(&self, text: &str) -> Result<Expr> {
        let mut parser = Parser { text, tokens: tokens(text).collect(), next: 0, nesting: 0, scope: self };
        let expr = parser.expression(OR)?;
        parser.expect("")?;
        Ok(expr)
    }
}

impl<'a> Parser<'a> {
    /// The next token; empty at the end.
    fn peek(&self) -> &'a str {
        self.tokens.get(self.next).map_or("", |token| token.1)
    }

    fn take(&mut self, token: &str) -> bool {
        let found = self.peek() == token;
        self.next += usize::from(found);
        found
    }

    fn fault(&self, token: usize, message: &str) -> Error {
        let column = 1 + self.text[..self.tokens.get(token).map_or(self.text.len(), |token| token.0)].chars().count();
        Error::input(format!("in \"{}\" at character {column}: {message}", excerpt(self.text)))
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        let message = match self.peek() {
            _ if self.take(token) => return Ok(()),
            "" => "a `(` is never closed; add `)`".to_owned(),
            ")" => "this `)` closes nothing; remove it".to_owned(),
            "," => "a comma only separates arguments; write a decimal point, as in 2.5".to_owned(),
            "=" => "write `==` to compare".to_owned(),
            word if word == "(" || word.starts_with(char::is_alphanumeric) => {
                format!("an operator is missing before `{}`; write `*` to multiply", excerpt(word))
            }
            word => format!("`{}` has no meaning in a formula", excerpt(word)),
        };
        Err(self.fault(self.next, &message))
    }

    /// An expression whose operators all bind at least this tightly.
    fn expression(&mut self, loosest: u8) -> Result<Expr> {
        self.nesting += 1;
        if self.nesting > 3 * MAX_NESTING {
            return Err(self.fault(
                self.next,
                &format!("it is nested too deeply: the limit is {MAX_NESTING} brackets; move parts into [parameters]"),
            ));
        }
        let mut left = self.operand()?;
        // In `a < b < c` the second comparison is with `b`, as in mathematics.
        let mut compared: Option<Expr> = None;
        loop {
            let token = self.peek();
            let (operator, binding) = match token {
                "or" => (Binary::Or, OR),
                "and" => (Binary::And, AND),
                "<" | ">" => (Binary::Less, COMPARISON),
                "<=" | ">=" => (Binary::LessOrEqual, COMPARISON),
                "==" | "!=" => (Binary::Equal, COMPARISON),
                "+" => (Binary::Add, SUM),
                "-" => (Binary::Subtract, SUM),
                "*" => (Binary::Multiply, PRODUCT),
                "/" => (Binary::Divide, PRODUCT),
                "^" => (Binary::Power, POWER),
                _ => break,
            };
            if binding < loosest {
                break;
            }
            self.next += 1;
            let right = self.expression(if binding == POWER { POWER } else { binding + 1 })?;
            let chained = if binding == COMPARISON { compared.take() } else { None };
            let first = chained.as_ref().unwrap_or(&left);
            let result = match token {
                ">" | ">=" => right.binary(operator, first),
                "!=" => first.binary(operator, &right).unary(Unary::Not),
                _ => first.binary(operator, &right),
            };
            left = if chained.is_some() { left.binary(Binary::And, result) } else { result };
            compared = (binding == COMPARISON).then_some(right);
            self.check_depth(&left)?;
        }
        self.nesting -= 1;
        Ok(left)
    }

    fn check_depth(&self, expr: &Expr) -> Result<()> {
        if expr.0.depth > MAX_FORMULA_DEPTH {
            return Err(self.fault(
                self.next,
                &format!("it has more operations in a chain than the limit of {MAX_FORMULA_DEPTH}; use a table"),
            ));
        }
        Ok(())
    }

    fn operand(&mut self) -> Result<Expr> {
        let position = self.next;
        let token = self.peek();
        self.next += 1;
        match token {
            "-" => Ok(-self.expression(POWER)?),
            "+" => self.expression(POWER),
            "not" => Ok(self.expression(COMPARISON)?.unary(Unary::Not)),
            "(" => {
                let inner = self.expression(OR)?;
                self.expect(")")?;
                Ok(inner)
            }
            _ if token.starts_with(begins_name) && self.take("(") => self.call(token, position),
            _ if token.starts_with(begins_name) => self.name(token).map_err(|message| self.fault(position, &message)),
            "" => Err(self.fault(position, "it ends where a value should follow")),
            _ => parse_number(token).map(Expr::from).ok_or_else(|| {
                self.fault(position, &format!("`{}` stands where a finite number or a name should", excerpt(token)))
            }),
        }
    }

    fn name(&self, name: &str) -> Result<Expr, String> {
        let built_in = || CONSTANTS.iter().find(|constant| constant.0 == name).map(|constant| constant.1.into());
        self.scope.values.get(name).cloned().or_else(built_in).ok_or_else(|| match self.scope.barred.get(name) {
            Some(reason) => format!("`{name}` cannot be used here: {reason}"),
            None if self.scope.tables.contains_key(name) || function_names().any(|function| function == name) => {
                format!("`{name}` is a function; write {name}(...)")
            }
            None => {
                let known = self.scope.values.keys().map(String::as_str).chain(CONSTANTS.map(|constant| constant.0));
                format!("unknown name `{}`; define it under [parameters], or {}", excerpt(name), suggest(name, known))
            }
        })
    }

    fn call(&mut self, name: &str, position: usize) -> Result<Expr> {
        let unary = Unary::NAMED.iter().find(|named| named.0 == name).map(|named| (Kind::Unary(named.1), 1));
        let binary = Binary::NAMED.iter().find(|named| named.0 == name).map(|named| (Kind::Binary(named.1), 2));
        let table = self.scope.tables.get(name).map(|spline| (Kind::Table(spline.clone(), 0), 1));
        let Some((kind, count)) = unary.or(binary).or(table).or((name == "if").then_some((Kind::If, 3))) else {
            let known = self.scope.tables.keys().map(String::as_str).chain(function_names());
            let hint = if self.name(name).is_ok() { "write `*` to multiply".to_owned() } else { suggest(name, known) };
            return Err(self.fault(position, &format!("unknown function `{}`; {hint}", excerpt(name))));
        };
        let mut arguments = vec![self.expression(OR)?];
        while self.take(",") {
            arguments.push(self.expression(OR)?);
        }
        self.expect(")")?;
        if arguments.len() != count {
            let hint = if arguments.len() > count { "; a decimal comma should be a point" } else { "" };
            return Err(
                self.fault(position, &format!("`{name}` takes {count} argument(s), not {}{hint}", arguments.len()))
            );
        }
        let call = Expr::build(kind, arguments);
        self.check_depth(&call)?;
        Ok(call)
    }
}
