// Between JavaScript's values and C++'s. A C++ exception becomes a JavaScript error.
#pragma once
#include <node_api.h>

#include <stdexcept>
#include <string>
#include <vector>

namespace langevin {

inline void Check(napi_status status) {
  if (status != napi_ok) throw std::runtime_error("An argument of the binding has the wrong type.");
}

struct Value {
  napi_env env;
  napi_value value;

  int64_t Integer() const {
    int64_t result;
    Check(napi_get_value_int64(env, value, &result));
    return result;
  }

  double Number() const {
    double result;
    Check(napi_get_value_double(env, value, &result));
    return result;
  }

  bool Truth() const {
    napi_value coerced;
    bool result;
    Check(napi_coerce_to_bool(env, value, &coerced));
    Check(napi_get_value_bool(env, coerced, &result));
    return result;
  }

  std::string Text() const {
    size_t length;
    Check(napi_get_value_string_utf8(env, value, nullptr, 0, &length));
    std::string result(length, 0);
    Check(napi_get_value_string_utf8(env, value, result.data(), length + 1, &length));
    return result;
  }

  bool IsList() const {
    bool result;
    Check(napi_is_array(env, value, &result));
    return result;
  }

  std::vector<Value> List() const {
    uint32_t length;
    Check(napi_get_array_length(env, value, &length));
    std::vector<Value> result(length, *this);
    for (uint32_t index = 0; index < length; index++) Check(napi_get_element(env, value, index, &result[index].value));
    return result;
  }

  std::vector<int64_t> Integers() const {
    std::vector<int64_t> result;
    for (const Value &entry : List()) result.push_back(entry.Integer());
    return result;
  }

  Value operator[](const char *key) const {
    Value result = *this;
    Check(napi_get_named_property(env, value, key, &result.value));
    return result;
  }
};

inline napi_value Make(napi_env, napi_value value) { return value; }

inline napi_value Make(napi_env env, int64_t number) {
  napi_value result;
  Check(napi_create_int64(env, number, &result));
  return result;
}

inline napi_value Make(napi_env env, const std::string &text) {
  napi_value result;
  Check(napi_create_string_utf8(env, text.data(), text.size(), &result));
  return result;
}

template <typename Entry>
napi_value Make(napi_env env, const std::vector<Entry> &entries) {
  napi_value result;
  Check(napi_create_array(env, &result));
  for (size_t index = 0; index < entries.size(); index++)
    Check(napi_set_element(env, result, index, Make(env, entries[index])));
  return result;
}

inline napi_value MakeObject(napi_env env, std::initializer_list<std::pair<const char *, napi_value>> fields) {
  napi_value result;
  Check(napi_create_object(env, &result));
  for (const auto &[key, value] : fields) Check(napi_set_named_property(env, result, key, value));
  return result;
}

template <napi_value (*body)(napi_env, const Value *)>
napi_property_descriptor Method(const char *name) {
  const napi_callback call = [](napi_env env, napi_callback_info info) -> napi_value {
    constexpr size_t kMostArguments = 5;
    size_t count = kMostArguments;
    napi_value given[kMostArguments];
    Value arguments[kMostArguments];
    try {
      Check(napi_get_cb_info(env, info, &count, given, nullptr, nullptr));
      for (size_t index = 0; index < kMostArguments; index++) arguments[index] = {env, given[index]};
      return body(env, arguments);
    } catch (const std::exception &error) {
      napi_throw_error(env, nullptr, error.what());
      return nullptr;
    }
  };
  return {name, nullptr, call, nullptr, nullptr, nullptr, napi_default, nullptr};
}

}  // namespace langevin
